"""What every other package builds on: specifications, physical constants, progress callbacks and atomic writes."""
