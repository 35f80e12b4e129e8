"""What the command tells its user apart from results."""

import sys


def say(kind: str, message: object) -> None:
    """One line on standard error."""
    print(f"wavebound: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
