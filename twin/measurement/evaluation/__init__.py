"""From readings to a peak spatial-average SAR, using only what a real lab knows."""
