"""The grid, its readers and its topology."""
