"""Findings, their review, and verdicts."""
