"""What the command tells its user apart from results."""

import sys


def say(kind: str, message: object) -> None:
    """Print `message` as one line on standard error, marked with its `kind`, such as "warning"."""
    print(f"wavebound: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
