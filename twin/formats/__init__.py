"""Readers and writers of the tables, certificates and TOML files that users supply."""
