"""Trained models whose structure is known: their plain forms, and readers for the libraries that make them."""
