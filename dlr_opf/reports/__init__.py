"""The HTML report and its figures, from results alone."""
