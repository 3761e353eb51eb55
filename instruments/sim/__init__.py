"""SimPy models of the instruments. They hold the true values, so procedures and evaluation never import them.

A method that takes bench time is a SimPy process. `adapters` wraps those processes in the blocking interfaces.
"""
