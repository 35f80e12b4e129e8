"""What a signal is like: its ambiguity function, PAPR and spectrum."""
