"""Weather records and their readers."""
