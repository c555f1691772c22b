"""What happens after outages: power flows, a secure dispatch, and transfer capacity."""
