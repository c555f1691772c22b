"""Spans and weather to line ratings."""
