"""The search for the dominating points of a network or a forest."""
