"""Hulls, boxes and mixed-integer programs. Private: shared by the built-in plugins, and free to change."""
