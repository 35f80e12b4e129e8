"""Bounds along a track, as a table to compare, plot and store."""
