"""Simulated rigs for probe calibration and liquid measurement, each with its own physical errors."""
