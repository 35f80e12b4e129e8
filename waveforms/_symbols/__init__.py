"""What a frame carries: symbol sources and pilot frames."""
