"""The abstract estimator, its result and its conformance check."""
