"""The steps that turn a user's file into a scan: its points, their units, their grid, and the liquid's surface."""
