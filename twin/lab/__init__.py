"""The simulated lab: the instruments of a scenario, put together. This package knows the true SAR."""
