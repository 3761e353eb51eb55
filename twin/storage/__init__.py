"""What sartwin saves: run folders, study results, checkpoints and JUnit XML."""
