"""HTML reports, plots and 3-D views of stored results."""
