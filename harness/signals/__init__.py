"""Measures of driving, from signals."""
