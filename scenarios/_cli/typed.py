"""Words of the command line as people type or paste them."""


def number(text: str) -> float:
    """A whole number where the text is one, so that a long seed keeps its digits."""
    try:
        return int(text)
    except ValueError:
        return float(text)
