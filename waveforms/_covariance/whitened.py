"""Echoes as a receiver sees them once it has whitened the clutter."""

from typing import Self

import numpy as np

from waveforms._arrays import Array, complex_normal, energy, power
from waveforms._channels.echoes import Accuracy, Correlations, Echoes
from waveforms._covariance.solvers import Factored

_EXACT, _PROBES = 96, 32  # modes; and the maps that stand for more
_SETTLED = 0.25  # the relative change at which an estimate of the noise power stops


class WhitenedEchoes(Echoes):
    """W·a for the `plain` echoes a, with Wᴴ·W = N0·R⁻¹ from each frame's own covariance R.

    Clutter and noise then come out as white noise of power N0, so every method for white noise applies.
    """

    per_frame = ("covariances",)

    def __init__(self, plain: Echoes, covariances: list[Factored]) -> None:
        self.plain, self.covariances, self._cache = plain, np.array(covariances), plain._cache
        self._maps = dict[bytes, dict[Factored, Array]]()
        """The `_energies` on each grid, by frame. Every `take` shares them."""

    @classmethod
    def of(cls, plain: Echoes, columns: Array) -> Self:
        """For the clutter's `columns` (frames, modes, size), and a noise power still to be set."""
        return cls(plain, [Factored(each[None], 1.0) for each in columns])

    @property
    def noise(self) -> Array:
        """N0 of each frame."""
        return np.array([each.noise for each in self.covariances])

    def with_noise(self, noise: Array) -> Self:
        """For this N0 in each frame, or the least that rounding allows."""
        return type(self)(self.plain, list(map(Factored.with_noise, self.covariances, noise)))

    def with_noise_of(self, frames: Array) -> Self:
        """For the N0 under which `frames` of clutter and noise are most likely.

        That is the fixed point of ‖N0·R⁻¹·y‖²/tr(N0·R⁻¹), which is approached from the present N0 above it.
        """
        found = self
        for _ in range(20):
            left = energy(found.whiten(found.whiten(frames), adjoint=True))
            new = self.with_noise(left / [each.noise_dimensions for each in found.covariances])
            if np.all(np.abs(new.noise - found.noise) <= _SETTLED * found.noise):
                break
            found = new
        return found

    def take(self, index: Array | slice) -> Self:
        chosen = super().take(index)
        chosen.plain = self.plain.take(index)
        return chosen

    def whiten(self, vectors: Array, *, adjoint: bool = False) -> Array:
        """W·v or Wᴴ·v, for `vectors` (frames, ..., size)."""
        found, rows = np.empty(vectors.shape, complex), dict[Factored, list[int]]()
        for row, covariance in enumerate(self.covariances):
            rows.setdefault(covariance, []).append(row)
        for covariance, own in rows.items():
            flat = covariance.whiten(vectors[own].reshape(-1, vectors.shape[-1]), adjoint=adjoint)
            found[own] = flat.reshape(len(own), *vectors.shape[1:])
        return found

    def echo(self, *coord: Array) -> Array:
        return self.whiten(self.plain.echo(*coord))

    def jacobian(self, *coord: Array) -> Array:
        return self.whiten(self.plain.jacobian(*coord))

    def products(self, observed: Array, *axes: Array, accuracy: Accuracy = "exact") -> Array:
        return self.plain.products(self.whiten(observed, adjoint=True), *axes, accuracy=_in_double(accuracy))

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        accuracy = _in_double(accuracy)
        maps = self._maps.setdefault(accuracy.encode() + b"".join(axis.tobytes() for axis in axes), {})
        if new := {each: row for row, each in enumerate(self.covariances) if each not in maps}:
            energies = self.take(np.array(list(new.values())))._energies(axes, accuracy)
            maps.update(zip(new, energies, strict=True))
        products = [self.products(observed, *axes, accuracy=accuracy) for observed in inputs.swapaxes(0, 1)]
        return Correlations(np.stack(products, axis=1), np.array([maps[each] for each in self.covariances]))

    def _energies(self, axes: tuple[Array, ...], accuracy: Accuracy) -> Array:
        """‖W·a‖² on a grid, at one map for each mode.

        With many modes it is the mean of |wᴴ·W·a|² over white probes w instead. That is good to 18% at any
        depth of the notch, which suffices to shortlist peaks.
        """
        _, modes, size = self.covariances[0].columns.shape
        if modes <= _EXACT:
            vectors = np.array([each.orthogonalised() for each in self.covariances])
        else:
            probes = complex_normal(np.random.default_rng(0), (1, _PROBES, size)) / np.sqrt(_PROBES)
            vectors = self.whiten(probes.repeat(len(self.covariances), axis=0), adjoint=True)
        total = np.zeros(1)
        for vector in vectors.swapaxes(0, 1):
            total = total + power(self.plain.products(vector, *axes, accuracy=accuracy))
        if modes > _EXACT:
            return total
        return self.plain.correlate(vectors[:, :1], *axes, accuracy=accuracy).energies - total


def _in_double(accuracy: Accuracy) -> Accuracy:
    """A weak target lies so far under the clutter that single precision would lose it."""
    return "search" if accuracy == "rough" else accuracy
