"""Expansion studies: candidates, bottlenecks and hosting capacity."""
