"""What every reader shares: text, tables, time stamps, settings and errors."""
