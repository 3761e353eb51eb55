"""Putting instruments together as a scenario says. These modules see both sides of the wall."""
