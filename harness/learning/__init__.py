"""Networks and what is found with them. Private: shared by the built-in plugins, and free to change."""
