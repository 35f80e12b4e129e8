"""The position bound and the probability of detection over an area."""
