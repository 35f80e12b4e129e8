"""wavebound init."""

from argparse import Namespace
from importlib.resources import files


def init(_: Namespace) -> None:
    """Print the starter scenario."""
    print(files("scenarios._cli").joinpath("starter.toml").read_text(encoding="utf-8"), end="")
