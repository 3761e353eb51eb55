"""Post-processing: from the probe's voltages to a peak spatial-average SAR, using only what a real lab knows."""
