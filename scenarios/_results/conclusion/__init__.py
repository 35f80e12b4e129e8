"""What the rows of a study amount to, in a few sentences."""
