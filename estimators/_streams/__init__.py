"""A known signal in a long capture."""
