"""A study's output folder, and the fingerprint that says whose it is."""
