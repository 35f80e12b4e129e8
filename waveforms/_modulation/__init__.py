"""The abstract waveform, and the family."""
