"""The base classes of estimators and data detectors, their results, and the conformance check."""
