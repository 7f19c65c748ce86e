"""Hydra configuration; a package so that `pkg://` can find it."""
