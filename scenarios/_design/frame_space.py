"""The frames that a design chooses from, and the unknowns that stand for one.

In a short frame every symbol's pilot and data amplitude is an unknown. A long frame is cut in time into
blocks of one symbol, and the unknowns are those of a period of several blocks, which repeats. So pilots can
be thinned in time. Where the data are spread over the blocks, as in OTFS, or where the frame has no pilots,
all blocks share one row of amplitudes.
"""

import numpy as np

from bounds._core import BlockFrame, SymbolCut
from waveforms import Allocation, PilotFrame, SymbolSource, Waveform
from waveforms._core import Array, LinkModel, checks, power

_LONGEST_PERIOD = 16  # symbols
_SLOT = 14  # the period of a frame whose length has no divisor from half the longest period up
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # where two periods give the frame's spread in time
_ROUNDING = 1e-12  # of a pilot: what a transform leaves of an exact zero


def normalised(unknowns: BlockFrame) -> BlockFrame:
    """Return `unknowns` scaled to a frame of mean power 1."""
    norm = np.sqrt(np.mean(power(unknowns.pilots)) + np.mean(unknowns.amplitudes**2))
    return BlockFrame(unknowns.pilots / norm, unknowns.amplitudes / norm)


def varied(unknowns: BlockFrame, step: float) -> BlockFrame:
    """Return the same layout, more accurate and at a lower rate for a `step` above 0.

    The pilots' energy is multiplied by e^step. Without pilots, the data's power in decibels is.
    """
    if unknowns.pilots.any():
        return normalised(BlockFrame(unknowns.pilots * np.exp(step / 2), unknowns.amplitudes))
    return normalised(BlockFrame(unknowns.pilots, np.abs(unknowns.amplitudes) ** np.exp(step)))


class FrameSpace:
    """Maps between a design's unknowns and frames of the link `model`. Every stream gets the same frame.

    The unknowns are a `BlockFrame`, whose pilots are shaped (period, width) and whose amplitudes are shaped
    (period or 1, width).

    Attributes
    ----------
    cut : SymbolCut or None
        How the frame is cut, or None if it is one block.
    period : int
        The number of blocks after which the frame repeats.
    used : ndarray of bool, shape (width,)
        The places of a block that are no nulls.
    rows : ndarray of int
        The blocks that stand for the frame while it is optimised: all of them, or two periods of a longer
        one.
    """

    def __init__(
        self, model: LinkModel, cut: SymbolCut | None, nulls: tuple[int, ...], has_pilots: bool
    ) -> None:
        self.waveform = model.waveform
        self.n_streams = model.streams.count
        self.cut = cut
        self.has_pilots = has_pilots
        self.n_blocks = 1 if cut is None else self.waveform.n_symbols
        self.period = _period(self.n_blocks) if has_pilots else 1
        self.spread = cut is not None and cut.spread is not None
        self.used = np.resize(_columns(self.waveform, nulls), self.waveform.frame_size // self.n_blocks)
        self.rows = np.arange(self.n_blocks)
        if self.n_blocks > max(2 * self.period, _LONGEST_PERIOD):
            starts = np.round(_GAUSS_POINTS * self.n_blocks - self.period / 2).astype(int)
            self.rows = (
                np.clip(starts, 0, self.n_blocks - self.period)[:, None] + np.arange(self.period)
            ).ravel()

    def frame(self, unknowns: BlockFrame, source: SymbolSource) -> PilotFrame:
        """Return the frame, with data from `source`."""
        shape = self.waveform.n_symbols, self.waveform.n_subcarriers
        pilots = self.flat_pilots(unknowns)[: self.waveform.frame_size]
        pilots[np.abs(pilots) < _ROUNDING] = 0
        return PilotFrame(pilots.reshape(shape), np.resize(unknowns.amplitudes**2, shape), source=source)

    def unknowns(self, frame: PilotFrame) -> BlockFrame | None:
        """Return the unknowns of the first period of `frame`, less the nulls, or None if nothing is left."""
        pilots = frame.pilots[None] if self.cut is None else self.cut.split(frame.pilots[None])[0]
        data_power = frame.data_power.reshape(self.n_blocks, -1)
        pilots = pilots[: self.period] * self.used
        pilots[np.abs(pilots) < _ROUNDING] = 0
        amplitudes = np.sqrt(data_power[: 1 if self.spread else self.period]) * self.used
        if not amplitudes.any() or pilots.any() != self.has_pilots:
            return None
        return normalised(BlockFrame(pilots, amplitudes))

    def blocks(self, unknowns: BlockFrame, rows: Array) -> BlockFrame:
        """Return what all the streams send in the blocks `rows`, each part shaped (rows, streams × width)."""
        return BlockFrame(*(np.tile(part[rows % len(part)], self.n_streams) for part in unknowns))

    def by_unknowns(self, by_blocks: BlockFrame, rows: Array, like: BlockFrame) -> BlockFrame:
        """Take a gradient in the `blocks` of `rows` to one in the unknowns, which are shaped `like` these."""
        gradient = BlockFrame(np.zeros(like.pilots.shape, complex), np.zeros(like.amplitudes.shape))
        for total, part in zip(gradient, by_blocks, strict=True):
            np.add.at(total, rows % len(total), part.reshape(len(rows), -1, len(self.used)).sum(axis=1))
        return gradient

    def flat_pilots(self, unknowns: BlockFrame) -> Array:
        """Return the pilots of the whole frame on all the streams, flat."""
        pilots = self.blocks(unknowns, np.arange(self.n_blocks)).pilots
        return pilots[0] if self.cut is None else self.cut.join(pilots[None])[0]

    def by_block(self, flat: Array) -> Array:
        """Take a gradient in the `flat_pilots` to one in the pilots of all the blocks."""
        return flat[None] if self.cut is None else self.cut.split(flat[None])[0]

    def unit_frames(self) -> Array:
        """Return a flat frame for each place of a block on each stream, with a one there in every block."""
        units = np.eye(self.n_streams * len(self.used), dtype=complex)
        return units if self.cut is None else self.cut.join(units[:, None].repeat(self.n_blocks, axis=1))


def _period(n_blocks: int) -> int:
    if n_blocks <= _LONGEST_PERIOD:
        return n_blocks
    divisors = [
        period for period in range(_LONGEST_PERIOD // 2, _LONGEST_PERIOD + 1) if n_blocks % period == 0
    ]
    return max(divisors, default=_SLOT)


def _columns(waveform: Waveform, nulls: tuple[int, ...]) -> Array:
    """Mark the columns of the grid that a design may fill, shaped (N,)."""
    allowed = Allocation(nulls=nulls).moments((1, waveform.n_subcarriers))
    assert allowed is not None
    columns = np.isin(np.arange(waveform.n_subcarriers), waveform.used_columns) & (allowed[1][0] > 0)
    if columns.sum() < 2:
        raise ValueError(f"nulls={checks.show(nulls)} leave no room for a pilot and data; pass fewer.")
    return columns
