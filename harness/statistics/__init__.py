"""Intervals, weights and mixtures. Private: shared by the built-in plugins, and free to change."""
