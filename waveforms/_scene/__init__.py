"""Targets, scenes, clutter, search windows and antenna arrays."""
