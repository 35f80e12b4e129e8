"""Finding a likelihood's maximum: a grid, Newton's method, and a beam search for several targets."""
