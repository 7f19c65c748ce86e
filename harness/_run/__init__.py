"""The orchestrator and the Python API."""
