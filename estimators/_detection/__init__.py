"""Deciding how many targets there are, at a stated false-alarm rate."""
