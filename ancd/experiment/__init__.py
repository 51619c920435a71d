"""A config with its files loaded."""
