"""Scenario files: a whole study in TOML."""
