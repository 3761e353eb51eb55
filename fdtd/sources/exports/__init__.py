"""Readers of the files that hold an imported field, one for each solver, and the checks of what they read."""
