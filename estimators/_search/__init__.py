"""Finding a likelihood's maximum: grid, Newton and pursuit."""
