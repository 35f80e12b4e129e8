"""The flags that size the waveforms' grid, which every command with waveforms shares."""

from argparse import _ArgumentGroup
from collections.abc import Callable
from typing import NamedTuple

from scenarios._cli.typed import number, real


class GridFlag(NamedTuple):
    """What argparse needs to know of one flag."""

    spellings: tuple[str, ...]
    convert: Callable[[str], float]
    metavar: str
    help: str


# By the key of [grid] that each sets.
GRID_FLAGS = {
    "n_subcarriers": GridFlag(("-N", "--n-subcarriers"), number, "N", "subcarriers"),
    "n_symbols": GridFlag(("-M", "--n-symbols"), number, "M", "symbols per frame"),
    "prefix_length": GridFlag(("-P", "--prefix-length"), number, "P", "prefix, in samples"),
    "sample_rate": GridFlag(("--sample-rate",), real, "HZ", "in hertz"),
}


def add_grid_flags(group: _ArgumentGroup, **defaults: str) -> None:
    """Add the flags to `group`. The help of each states any default that `defaults` gives for its key."""
    for key, flag in GRID_FLAGS.items():
        text = flag.help
        if key in defaults:
            text += f" (default: {defaults[key]})"
        group.add_argument(*flag.spellings, type=flag.convert, metavar=flag.metavar, help=text)
