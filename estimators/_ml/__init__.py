"""Maximum likelihood, with the symbols known or from pilots alone."""
