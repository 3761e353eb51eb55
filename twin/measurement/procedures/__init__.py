"""Measurement procedures: what an operator does at the bench, as plain blocking Python.

A procedure is any function `(bench: Bench, settings: Settings) -> Result`.
"""
