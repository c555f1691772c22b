"""Open-Meteo: its files, and its service."""
