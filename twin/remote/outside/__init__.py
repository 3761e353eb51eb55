"""A bench seen from outside: recording its traffic, auditing that, and comparing it with the twin."""
