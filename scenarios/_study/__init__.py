"""Monte Carlo studies: their plan, trials, workers and checkpoints."""
