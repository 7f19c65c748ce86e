"""The plugin kit: writes a scenario package, lists plugins, and checks them against the contract."""
