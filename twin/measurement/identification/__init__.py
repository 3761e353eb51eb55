"""Identification of a bench: a programme of measurements, and the estimates that follow from its readings alone."""
