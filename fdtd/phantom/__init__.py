"""Phantoms, their shells and their liquids. Measurement code may import this package, as a real lab knows these."""
