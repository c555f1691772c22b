"""One conductor's heat balance, and the conductor catalogue."""
