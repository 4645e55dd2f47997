"""Helpers for Arrow's own arrays and tables."""
