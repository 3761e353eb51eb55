"""Readers of the tables and other files that users bring."""
