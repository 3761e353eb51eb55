"""`sartwin view`: a field or a run in three dimensions, with PyVista."""
