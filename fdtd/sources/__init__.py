"""The sources that radiate into a phantom, and the standard's tables of reference sources."""
