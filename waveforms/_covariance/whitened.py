"""Echoes as a receiver sees them once it has whitened the clutter.

The clutter has few modes, so its whitening filter is the identity minus a matrix of low rank (Andrews, 1968).
A correlation with whitened echoes is a plain correlation with the filtered input, so the channel's fast maps
still apply. Only the echoes' energies need more work.
"""

from typing import Self

import numpy as np

from waveforms._arrays import Array, complex_normal, energy, power
from waveforms._channels.echoes import Accuracy, Correlations, Echoes
from waveforms._covariance.solvers import Factored

_MAX_EXACT_MODES = 96  # exact energies take one map per mode, so with more modes they are estimated
_PROBES = 32  # the maps of that estimate, whose relative error is 1/√32 = 18%
_MAX_NOISE_STEPS = 20  # it ends an estimate of the noise power that does not settle
_SETTLED = 0.25  # the relative change at which an estimate of the noise power stops


class WhitenedEchoes(Echoes):
    """The `plain` echoes a, whitened to W·a. Here Wᴴ·W = N0·R⁻¹, with each frame's own covariance R.

    Clutter and noise then come out as white noise of power N0, so every method for white noise applies.
    """

    per_frame = ("covariances",)

    def __init__(self, plain: Echoes, covariances: list[Factored]) -> None:
        self.plain = plain
        self.covariances = np.array(covariances)
        self._cache = plain._cache
        self._energy_maps: dict[bytes, dict[Factored, Array]] = {}
        """The `_energies` on each grid, by frame. Every `take` shares them."""

    @classmethod
    def of(cls, plain: Echoes, columns: Array) -> Self:
        """Whiten for the clutter's `columns` (frames, modes, size). The noise power is still to be set."""
        return cls(plain, [Factored(frame_columns[None], 1.0) for frame_columns in columns])

    @property
    def noise(self) -> Array:
        """The noise power N0 of each frame, shaped (frames,)."""
        return np.array([covariance.noise for covariance in self.covariances])

    def with_noise(self, noise: Array) -> Self:
        """Return the echoes for this N0 in each frame, or for the least that rounding allows."""
        return type(self)(self.plain, list(map(Factored.with_noise, self.covariances, noise)))

    def with_noise_of(self, frames: Array) -> Self:
        """Return the echoes for the N0 under which `frames` of clutter and noise are most likely.

        That N0 is the fixed point of ‖N0·R⁻¹·y‖²/tr(N0·R⁻¹). The iteration starts from the present N0, which
        lies above it.
        """
        current = self
        for _ in range(_MAX_NOISE_STEPS):
            residual_energy = energy(current.whiten(current.whiten(frames), adjoint=True))
            dimensions = [covariance.noise_dimensions for covariance in current.covariances]
            updated = self.with_noise(residual_energy / dimensions)
            if np.all(np.abs(updated.noise - current.noise) <= _SETTLED * current.noise):
                break
            current = updated
        return current

    def take(self, index: Array | slice) -> Self:
        chosen = super().take(index)
        chosen.plain = self.plain.take(index)
        return chosen

    def whiten(self, vectors: Array, *, adjoint: bool = False) -> Array:
        """Return W·v, or with `adjoint` Wᴴ·v, for `vectors` (frames, ..., size)."""
        # After a `take`, several rows may share a covariance. One product then serves them all.
        rows_of: dict[Factored, list[int]] = {}
        for row, covariance in enumerate(self.covariances):
            rows_of.setdefault(covariance, []).append(row)
        whitened = np.empty(vectors.shape, complex)
        for covariance, rows in rows_of.items():
            flat = covariance.whiten(vectors[rows].reshape(-1, vectors.shape[-1]), adjoint=adjoint)
            whitened[rows] = flat.reshape(len(rows), *vectors.shape[1:])
        return whitened

    def echo(self, *coord: Array) -> Array:
        return self.whiten(self.plain.echo(*coord))

    def jacobian(self, *coord: Array) -> Array:
        return self.whiten(self.plain.jacobian(*coord))

    def products(self, observed: Array, *axes: Array, accuracy: Accuracy = "exact") -> Array:
        return self.plain.products(self.whiten(observed, adjoint=True), *axes, accuracy=_in_double(accuracy))

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        accuracy = _in_double(accuracy)
        grid_key = accuracy.encode() + b"".join(axis.tobytes() for axis in axes)
        known = self._energy_maps.setdefault(grid_key, {})
        missing = {
            covariance: row for row, covariance in enumerate(self.covariances) if covariance not in known
        }
        if missing:
            rows = np.array(list(missing.values()))
            known.update(zip(missing, self.take(rows)._energies(axes, accuracy), strict=True))
        products = [self.products(observed, *axes, accuracy=accuracy) for observed in inputs.swapaxes(0, 1)]
        energies = np.array([known[covariance] for covariance in self.covariances])
        return Correlations(np.stack(products, axis=1), energies)

    def _energies(self, axes: tuple[Array, ...], accuracy: Accuracy) -> Array:
        """Return ‖W·a‖² on a grid, as ‖a‖² minus one map for each of the clutter's modes.

        With many modes it is the mean of |wᴴ·W·a|² over white probes w instead. That is good to 18% at any
        depth of the notch, which suffices to shortlist peaks.
        """
        _, n_modes, size = self.covariances[0].columns.shape
        if n_modes > _MAX_EXACT_MODES:
            probes = complex_normal(np.random.default_rng(0), (1, _PROBES, size)) / np.sqrt(_PROBES)
            filtered = self.whiten(probes.repeat(len(self.covariances), axis=0), adjoint=True)
            return self._summed_power(filtered, axes, accuracy)
        modes = np.array([covariance.orthogonalised() for covariance in self.covariances])
        removed = self._summed_power(modes, axes, accuracy)
        return self.plain.correlate(modes[:, :1], *axes, accuracy=accuracy).energies - removed

    def _summed_power(self, vectors: Array, axes: tuple[Array, ...], accuracy: Accuracy) -> Array:
        """Return Σ|vᴴ·a|² on a grid, over the `vectors` (frames, count, size) and for the plain echoes a."""
        total = np.zeros(1)
        for vector in vectors.swapaxes(0, 1):
            total = total + power(self.plain.products(vector, *axes, accuracy=accuracy))
        return total


def _in_double(accuracy: Accuracy) -> Accuracy:
    """Return an accuracy in double precision. Single precision would lose a weak target under the clutter."""
    return "search" if accuracy == "rough" else accuracy
