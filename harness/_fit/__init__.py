"""Fits input distributions and a Gaussian copula to a table of data."""
