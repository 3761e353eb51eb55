"""Assembles a scenario's simulated instruments into a lab. This is simulator-side code: it knows the true SAR."""
