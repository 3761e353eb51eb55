"""Drivers that put external instruments behind the interfaces of `sartwin.instruments.api`."""
