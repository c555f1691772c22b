"""Each chart as plain Plotly data, which the page and notebooks share."""
