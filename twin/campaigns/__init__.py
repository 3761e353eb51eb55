"""Compliance campaigns: which cases to measure, the battery's drift from test to test, and the verdict."""
