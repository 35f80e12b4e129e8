"""A block of trials of one link: the unit of work, and of checkpointing."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from waveforms._core import Array

MAX_NOTES = 20  # distinct warnings that are kept for one link
# These three decide where the blocks are cut. Changing them changes every seed's draws, and makes all stored
# checkpoints useless.
_FIRST_LENGTHS = (50, 50, 100, 300, 500)  # in trials, so that blocks end at 50, 100, 200, 500 and 1000
_ROUND_LENGTHS = (1, 2, 5, 10, 25, 50, 100, 250, 500, 1000)
_BLOCK_VALUES = 2**18  # the most values in all the frames of a block, which limits its memory


class Span(NamedTuple):
    """A block's first trial, and its length."""

    start: int
    trials: int


def block_spans(trials: int, frame_size: int) -> Iterator[Span]:
    """Yield the blocks of a study whose largest frame holds `frame_size` values, over all antennas.

    The cuts depend on nothing but the frame size, so neither workers nor a later, larger `trials`
    move them. They fall on round numbers, so that a round count leaves no partial block to redo.
    """
    longest = max((length for length in _ROUND_LENGTHS if length * frame_size <= _BLOCK_VALUES), default=1)
    first_lengths = iter(_FIRST_LENGTHS)
    start = 0
    while start < trials:
        length = min(next(first_lengths, longest), longest)
        yield Span(start, min(length, trials - start))
        start += length


class Field(NamedTuple):
    """The layout of an array that a score gives. None in its `shape` is the axis of trials.

    An array without that axis summarises its whole block, and `combine` merges those of several blocks.
    """

    shape: tuple[int | None, ...]
    dtype: type = float
    combine: np.ufunc = np.add

    def sized(self, trials: int) -> tuple[int, ...]:
        """Return the shape for a block of so many `trials`."""
        return tuple(trials if length is None else length for length in self.shape)


class Block(NamedTuple):
    """What is kept of some trials: the scores' arrays by name, and the warnings that arose."""

    arrays: Mapping[str, Array]
    notes: tuple[str, ...]

    def fits(self, fields: Mapping[str, Field], span: Span) -> bool:
        """Return whether each array has the shape and the kind of number of its field."""
        for name, field in fields.items():
            array = self.arrays[name]
            if array.shape != field.sized(span.trials) or array.dtype.kind != np.dtype(field.dtype).kind:
                return False
        return True


class Tally:
    """The arrays of all the blocks of one link, by name.

    They are combined in order of trial, so that the order in which the blocks arrive changes no bit.
    """

    def __init__(self, fields: Mapping[str, Field], spans: list[Span]) -> None:
        self.fields = fields
        self.spans = spans
        self.trials = sum(span.trials for span in spans)
        self._per_trial: dict[str, Array] = {
            name: np.empty(field.sized(self.trials), field.dtype)
            for name, field in fields.items()
            if None in field.shape
        }
        self._per_block: dict[Span, Block] = {}

    def add(self, span: Span, block: Block) -> None:
        """Take in the `block` of the trials `span`."""
        if not block.fits(self.fields, span):
            raise ValueError("targets changed its number of targets; return the same number in every trial.")
        trials = slice(span.start, span.start + span.trials)
        for name, array in self._per_trial.items():
            leading_axes = (slice(None),) * self.fields[name].shape.index(None)
            array[*leading_axes, trials] = block.arrays[name]
        summaries = {name: block.arrays[name] for name in self.fields if name not in self._per_trial}
        self._per_block[span] = Block(summaries, block.notes)

    def __getitem__(self, name: str) -> Array:
        if name in self._per_trial:
            return self._per_trial[name]
        return self.fields[name].combine.reduce([self._per_block[span].arrays[name] for span in self.spans])

    @property
    def warnings(self) -> list[str]:
        """The first distinct warnings of the blocks."""
        notes = (note for span in self.spans for note in self._per_block[span].notes)
        return list(dict.fromkeys(notes))[:MAX_NOTES]
