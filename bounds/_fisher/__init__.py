"""Fisher information, with the data known or unknown."""
