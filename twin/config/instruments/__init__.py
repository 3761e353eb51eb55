"""The table of served instruments. To add an instrument, add an entry to `table`."""
