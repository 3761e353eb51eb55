"""From a scene to its field: the two FDTD engines, closed forms, imported fields and the cache."""
