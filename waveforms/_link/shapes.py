"""Users' frames have axes for streams and elements. Inside, a frame is one flat row."""

from math import prod
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._modulation.waveform import Waveform, block_shape


class Frames(NamedTuple):
    """Flat frames, `received` (frames, size) and `sent` (frames, sent_size), and their batch `shape`."""

    received: Array
    sent: Array
    shape: tuple[int, ...]


@attrs.frozen
class FrameShapes:
    """Checks and flattens users' frames, and gives flat frames their axes back.

    Attributes
    ----------
    streams, elements : tuple of int
        The axes that a user's frame, sent or received, has before its M·N symbols. Each is empty for a
        single antenna.
    """

    waveform: Waveform
    streams: tuple[int, ...]
    elements: tuple[int, ...]

    def sent(self, symbols: ArrayLike, *, allow_silent: bool = False) -> tuple[Array, tuple[int, ...]]:
        """Return a user's `symbols` as flat frames, and their batch shape."""
        values = self._flat("symbols", symbols, self.streams, self.waveform.frame_size, "transmit streams")
        if not allow_silent:
            checks.nonzero(values)
        return values.reshape(-1, values.shape[-1]), values.shape[:-1]

    def pair(self, received: ArrayLike, symbols: ArrayLike) -> Frames:
        """Return a user's received and sent frames, broadcast together and flattened."""
        length = prod(block_shape(self.waveform))
        observed = self._flat("received", received, self.elements, length, "receive elements")
        sent, batch = self.sent(symbols)
        try:
            shape = np.broadcast_shapes(observed.shape[:-1], batch)
        except ValueError:
            raise ValueError(
                f"received has shape {np.shape(received)} but symbols has shape {np.shape(symbols)}; pass "
                "one frame of symbols for each received frame, or one for all."
            ) from None

        def as_rows(frames: Array) -> Array:
            return np.broadcast_to(frames, (*shape, frames.shape[-1])).reshape(-1, frames.shape[-1])

        return Frames(as_rows(observed), as_rows(sent.reshape(*batch, -1)), shape)

    def as_sent(self, flat: Array) -> Array:
        """Give flat frames (..., sent_size) the shape that users' code takes."""
        return flat.reshape(*flat.shape[:-1], *self.streams, -1)

    def as_received(self, flat: Array) -> Array:
        """Give flat frames (..., size) the shape that users' code takes."""
        return flat.reshape(*flat.shape[:-1], *self.elements, -1)

    def _flat(self, name: str, value: ArrayLike, axes: tuple[int, ...], length: int, what: str) -> Array:
        """Check that `value` is shaped (..., *axes, length), and join those axes."""
        meaning = "n_symbols × n_subcarriers" if length == self.waveform.frame_size else "n_samples"
        values = checks.frames(name, value, length, meaning)
        if values.shape[-1 - len(axes) : -1] != axes:
            raise ValueError(
                f"{name} has shape {values.shape}, but the link has {axes[0]} {what}; pass frames shaped "
                f"(..., {axes[0]}, {values.shape[-1]})."
            )
        return values.reshape(*values.shape[: -1 - len(axes)], -1)
