"""The base classes of waveforms and impairments, and the built-in waveforms."""
