"""Wind and solar output from the weather that rates the lines."""
