"""The two inputs of every bound and rate with unknown data: the paths, and the frame's moments."""

from typing import NamedTuple, Self

import numpy as np

from waveforms import DopplerDivision, TimeDivision
from waveforms._core import Array, Draw, LinkModel, Source, checks, require_source


class PathSet(NamedTuple):
    """The K paths of one scene. A batch of scenes has one more first axis in each field.

    Attributes
    ----------
    coords : ndarray, shape (K, D)
        The paths' coordinates in working units.
    gains : ndarray, shape (K,)
        Their complex gains.
    snr : ndarray, shape (SNRs,)
        The SNRs of the first path, as power ratios.
    """

    coords: Array
    gains: Array
    snr: Array

    @classmethod
    def drawn(cls, model: LinkModel, draw: Draw, snr: Array) -> Self:
        """Return the batch of scenes in `draw`, whose reference gain has the power ratios `snr`."""
        coords = model.units.to_working(draw.places)
        coords = np.broadcast_to(coords, (len(draw.gains), *coords.shape[1:]))
        over_reference = (np.abs(draw.gains[:, 0]) / draw.reference) ** 2
        return cls(coords, draw.gains, np.outer(over_reference, snr))

    def take(self, index: int | slice | None) -> "PathSet":
        """Index the first axis. None turns one scene into a batch of one."""
        return PathSet(self.coords[index], self.gains[index], self.snr[index])

    @property
    def relative(self) -> Array:
        """The gains, scaled so that the strongest has magnitude 1."""
        return self.gains / np.abs(self.gains).max(axis=-1, keepdims=True)

    @property
    def noise(self) -> Array:
        """The noise power N0 at each SNR, for the `relative` gains."""
        return np.abs(self.relative[..., :1]) ** 2 / self.snr

    def scaled(self, factor: float) -> "PathSet":
        """Return these paths at `factor` times the SNR."""
        return self._replace(snr=self.snr * factor)

    @property
    def highest_db(self) -> float:
        """The highest SNR of any path in dB, less a margin for rounding."""
        first_db = 20 * np.log10(np.abs(self.relative[..., :1]))
        return float(np.max(10 * np.log10(self.snr) - first_db)) - 1e-9

    def derivative_weights(self, model: LinkModel) -> Array:
        """Return ∂H by each real parameter as weights on the paths' jacobians, (parameters, K, 1 + D).

        A path's parameters are its amplitude, its phase and its coordinates. Each coordinate is measured in
        its cell along `Units.shear`, and every parameter as if its path were as strong as the strongest.
        """
        cell = model.units.cell
        n_paths = self.gains.shape[-1]
        of_one_path = np.vstack([np.eye(1, 1 + len(cell)), np.diag([1j, *cell])])
        phases = self.gains / np.abs(self.gains)
        weights = np.einsum("...k,kl,ar->...kalr", phases, np.eye(n_paths), of_one_path)
        if model.units.directions:
            weights = np.einsum("...kalr,...lrs->...kals", weights, model.units.row_shear(self.coords))
        return weights.reshape(*phases.shape[:-1], -1, n_paths, 1 + len(cell))


class Moments(NamedTuple):
    """The `pilots` and the data's `power`, each shaped (blocks, symbols of all streams in a block)."""

    pilots: Array
    power: Array


def moments_of(model: LinkModel, source: Source | None) -> Moments:
    """Return the moments of a whole frame from `source`, as one block."""
    require_source(source)
    chosen = model.streams.source(source)
    stated = model.streams.moments(chosen)
    if stated is None and isinstance(chosen, TimeDivision | DopplerDivision):
        raise ValueError(
            f"symbols={checks.show(source)} sends the same data on every stream, but rates and unknown data "
            "take the streams to be independent; pass its source alone, or a PilotFrame."
        )
    if stated is None:
        raise ValueError(
            f"{type(chosen).__name__}.moments gives None, so pilots cannot be told from data; return the "
            "symbols' mean and variance from it, or pass a PilotFrame."
        )
    return Moments(stated[0][None], stated[1][None])
