"""Recorded IQ: reading and writing it, and finding a known signal in it."""
