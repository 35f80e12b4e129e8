"""What sensing costs the data: bit errors, and the trade-off with rate."""
