"""Single jobs from start to finish: run a scenario, calibrate a probe, summarise a field."""
