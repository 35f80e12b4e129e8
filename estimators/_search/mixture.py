"""Frames that are weighted sums of a few others, as all SNRs of a trial are of its echo and its noise.

Correlation is linear, so one map for each of those few serves them all.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from waveforms._core import Array, batches, energy, tracked


class Rows(NamedTuple):
    """Some `levels` of every frame, frame by frame; and the frame of each."""

    levels: slice
    frames: Array

    def among(self, frames: Array, levels: int) -> Array:
        """Their rows in a mixture of that many `levels`, of which this one holds the `frames`."""
        return (frames[:, None] * levels + np.arange(levels)[self.levels]).ravel()


class Mixture(NamedTuple):
    """Row f·levels + s is weights[f, s] @ looks[f], for `looks` (frames, looks, size).

    Without `weights`, each frame is its one look.
    """

    looks: Array
    weights: Array | None = None

    @classmethod
    def of(cls, echo: Array, noise: Array, amplitudes: Array) -> tuple[Self, Array]:
        """Unit `echo` and `noise` under `amplitudes` (frames, levels, 2), at unit energy; and the norms."""
        size = np.hypot(*np.moveaxis(amplitudes, -1, 0))
        weights, overlap = (
            amplitudes / size[..., None],
            np.einsum("fn,fn->f", echo.view(float), noise.view(float)),
        )
        norms = np.sqrt(1 + 2 * weights.prod(axis=-1) * overlap[:, None])
        return cls(np.stack([echo, noise], axis=1), weights / norms[..., None]), size * norms

    @property
    def levels(self) -> int:
        return 1 if self.weights is None else self.weights.shape[1]

    def take(self, index: Array | slice) -> "Mixture":
        """That of the frames `index`."""
        return Mixture(self.looks[index], None if self.weights is None else self.weights[index])

    def rows(self, cost: int, budget: int) -> Iterator[Rows]:
        """All rows, of `cost` elements each, in runs of about `budget` elements."""
        for part in tracked(batches(self.levels, cost * len(self.looks), budget), "SNRs"):
            yield Rows(part, np.arange(len(self.looks)).repeat(part.stop - part.start))

    def mix(self, values: Array, rows: Rows) -> Array:
        """Anything linear in the looks, (frames, looks, ...), for `rows`."""
        if self.weights is None:
            return values[:, 0]
        parts = np.ascontiguousarray(values).reshape(*values.shape[:2], -1).view(values.real.dtype)
        return (
            (self.weights[:, rows.levels].astype(parts.dtype) @ parts)
            .view(values.dtype)
            .reshape(-1, *values.shape[2:])
        )

    def frames(self, index: Array) -> Array:
        """The rows `index` themselves."""
        frames, levels = np.divmod(index, self.levels)
        if self.weights is None:
            return self.looks[frames, 0]
        return (self.weights[frames, levels, None] @ self.looks[frames].view(float))[:, 0].view(complex)


def unit(frames: Array) -> tuple[Array, Array]:
    """Frames scaled to unit energy, so that no choice of units can overflow; and their norms."""
    with np.errstate(over="ignore", under="ignore"):
        norms = np.sqrt(energy(frames))
    extreme = ~((norms > 1e-140) & (norms < 1e140))
    if extreme.any():
        norms[extreme] = np.hypot.reduce(np.abs(frames[extreme]), axis=1)
    return frames * np.divide(1, norms, out=np.zeros_like(norms), where=norms > 1e-300)[:, None], norms
