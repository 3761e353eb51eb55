"""The simulated diode probe, its factory calibration and its readout electronics."""
