"""SimPy models of the instruments. They hold the truth, so procedures and evaluation never import them.

A method that takes bench time is a SimPy process. `handles` turns those into the blocking interfaces.
"""
