"""The measurement side: procedures, evaluation, calibration and the audit.

This code has only what a real lab has. It cannot import the simulator, so it never sees the true SAR.
"""
