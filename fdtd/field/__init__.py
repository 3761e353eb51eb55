"""The solved field: its interpolation, its true peak spatial-average SAR, and its HDF5 file."""
