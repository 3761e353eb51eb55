"""The simulated robots that carry the probe: a three-axis gantry and a six-axis arm."""
