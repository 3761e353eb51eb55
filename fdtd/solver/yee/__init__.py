"""The built-in engine: a graded-mesh Yee solver, compiled by Numba.

It works in units where c = 1: lengths and times are in mm, and H is multiplied by the impedance of free
space.
"""
