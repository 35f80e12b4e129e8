"""The Fisher information as a linear function of the transmit covariance, for designing a precoder."""
