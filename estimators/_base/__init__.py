"""The abstract estimator and data detector, the estimate, and the conformance check."""
