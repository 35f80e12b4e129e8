"""A block of trials of one link: the unit of work, and of checkpointing."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from waveforms._core import Array

MAX_NOTES = 20
_FIRST_BLOCKS, _LONGEST_BLOCK, _BLOCK_SYMBOLS = (50, 50, 100, 300, 500), 1000, 2**18


class Span(NamedTuple):
    """A block's first trial, and its length."""

    start: int
    trials: int


def block_spans(trials: int, frame_size: int) -> Iterator[Span]:
    """The blocks of a study whose largest frame holds `frame_size` values, over all antennas.

    The cuts depend on nothing but the frame size, so neither workers nor a later, larger `trials`
    move them. They fall on round numbers, so that a round count leaves no partial block to redo.
    Changing them changes every seed's draws, and orphans stored checkpoints.
    """
    longest = max(
        n
        for n in (1, 2, 5, 10, 25, 50, 100, 250, 500, _LONGEST_BLOCK)
        if n == 1 or n * frame_size <= _BLOCK_SYMBOLS
    )
    start, ladder = 0, iter(_FIRST_BLOCKS)
    while start < trials:
        length = min(next(ladder, longest), longest)
        yield Span(start, min(length, trials - start))
        start += length


class Field(NamedTuple):
    """The layout of an array that a score gives. None in its `shape` is the axis of trials.

    One without that axis sums up its block, and blocks are combined by `combine`.
    """

    shape: tuple[int | None, ...]
    dtype: type = float
    combine: np.ufunc = np.add

    def sized(self, trials: int) -> tuple[int, ...]:
        return tuple(trials if each is None else each for each in self.shape)


class Block(NamedTuple):
    """What is kept of some trials: the scores' arrays by name, and the warnings that arose."""

    arrays: Mapping[str, Array]
    notes: tuple[str, ...]

    def fits(self, fields: Mapping[str, Field], span: Span) -> bool:
        """Whether each array has the shape and the kind of number of its field."""
        return all(
            (self.arrays[name].shape, self.arrays[name].dtype.kind)
            == (each.sized(span.trials), np.dtype(each.dtype).kind)
            for name, each in fields.items()
        )


class Tally:
    """The arrays of all blocks, by name. They are combined in order of trial, so that the order in which
    the blocks arrive changes no bit."""

    def __init__(self, fields: Mapping[str, Field], spans: list[Span]) -> None:
        self.fields, self.spans, self.trials = fields, spans, sum(span.trials for span in spans)
        self._whole: dict[str, Array] = {
            name: np.empty(each.sized(self.trials), each.dtype)
            for name, each in fields.items()
            if None in each.shape
        }
        self._summed = dict[Span, Block]()

    def add(self, span: Span, block: Block) -> None:
        if not block.fits(self.fields, span):
            raise ValueError("targets changed its number of targets; return the same number in every trial.")
        for name, whole in self._whole.items():
            before = (slice(None),) * self.fields[name].shape.index(None)
            whole[(*before, slice(span.start, span.start + span.trials))] = block.arrays[name]
        sums = {name: block.arrays[name] for name in self.fields.keys() - self._whole.keys()}
        self._summed[span] = Block(sums, block.notes)

    def __getitem__(self, name: str) -> Array:
        if name in self._whole:
            return self._whole[name]
        return self.fields[name].combine.reduce([self._summed[span].arrays[name] for span in self.spans])

    @property
    def warnings(self) -> list[str]:
        """The first distinct ones."""
        notes = (note for span in self.spans for note in self._summed[span].notes)
        return list(dict.fromkeys(notes))[:MAX_NOTES]
