"""A block of trials of one link: the unit of work, and of checkpointing."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs

from waveforms._core import Array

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


@attrs.frozen(eq=False, kw_only=True)
class Block:
    """What is kept of some trials.

    Attributes
    ----------
    errors, hit, converged, false_alarm, edges : those of `Score`, behind the axes (estimator, SNR).
    channel_errors : ‖Ĥ − H‖²/‖H‖² summed over the trials, (estimator, SNR); NaN if it does not apply.
    variances : each trial's known-data CRB at 0 dB for each of `Job.knowns`, (knowns, trial, K, D).
    slots, detecting : how many targets each estimator reports, and whether it decides their number.
    notes : the warnings that the estimators gave.
    """

    errors: Array
    hit: Array
    converged: Array
    false_alarm: Array
    edges: Array
    channel_errors: Array
    variances: Array
    slots: Array
    detecting: Array
    notes: tuple[str, ...]
