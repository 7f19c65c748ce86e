"""Fits input distributions and their dependence to a table of data."""
