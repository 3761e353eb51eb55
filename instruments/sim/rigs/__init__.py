"""The rigs in which a probe is calibrated and a liquid is measured, each with its own physical errors."""
