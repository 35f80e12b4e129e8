"""Channel models: how a delay and a Doppler shift act on a frame."""
