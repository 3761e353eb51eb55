"""Computes a scene's field: the two FDTD engines, closed forms, imported fields and the cache of solved fields."""
