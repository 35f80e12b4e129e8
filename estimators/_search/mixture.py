"""Received frames that are weighted sums of a few inputs, so that they can share their maps.

At every SNR, a trial's frame is a weighted sum of the same echo and the same noise. Correlation is linear, so
one map of the echo and one of the noise give the likelihood's map at all the SNRs.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from waveforms._core import Array, batches, energy, normalised_power, power, real_inner, tracked


class Rows(NamedTuple):
    """The rows of a `Mixture` at some of its levels, in order of frame and then of level.

    Attributes
    ----------
    levels : slice
        The levels that are included for every frame.
    frames : ndarray, shape (rows,)
        The frame of each row.
    weights : ndarray, shape (rows, inputs)
        The weights of each row.
    """

    levels: slice
    frames: Array
    weights: Array

    def indices_in(self, frames: Array, n_levels: int) -> Array:
        """Return the indices of these rows in a larger mixture, from which their `frames` were taken."""
        return (frames[:, None] * n_levels + np.arange(n_levels)[self.levels]).ravel()


class Mixture(NamedTuple):
    """Frames at several levels of noise. Row f·n_levels + s is `weights[f, s] @ inputs[f]`.

    Attributes
    ----------
    inputs : ndarray, shape (frames, inputs, size)
        Either one input, the frame itself, or two, its echo and its noise.
    weights : ndarray, shape (frames, n_levels, inputs)
        The real weights of the inputs at each level.
    """

    inputs: Array
    weights: Array

    @classmethod
    def single(cls, observed: Array) -> Self:
        """Return the mixture whose rows are simply the frames `observed`, shaped (frames, size)."""
        return cls(observed[:, None], np.ones((len(observed), 1, 1)))

    @classmethod
    def of(cls, echo: Array, noise: Array, levels: Array) -> tuple[Self, Array]:
        """Mix an `echo` and a `noise`, each (frames, size), into the rows echo + level·noise.

        `levels` is shaped (frames, n_levels). Both inputs and all rows are scaled to unit energy. Returns the
        mixture, and the norms (frames, n_levels) that its rows had before.
        """
        inputs = np.empty((len(echo), 2, echo.shape[1]), complex)
        unit_echo, echo_norms = unit(echo, out=inputs[:, 0])
        unit_noise, noise_norms = unit(noise, out=inputs[:, 1])
        amplitudes = np.stack(np.broadcast_arrays(echo_norms[:, None], levels * noise_norms[:, None]), axis=2)
        scale = np.hypot(amplitudes[..., 0], amplitudes[..., 1])
        weights = amplitudes / scale[..., None]
        norms = np.sqrt(1 + 2 * weights.prod(axis=-1) * real_inner(unit_echo, unit_noise)[:, None])
        return cls(inputs, weights / norms[..., None]), scale * norms

    @property
    def n_levels(self) -> int:
        """The number of rows per frame."""
        return self.weights.shape[1]

    def take(self, index: Array | slice) -> "Mixture":
        """Return the mixture of the frames `index` alone."""
        return Mixture(self.inputs[index], self.weights[index])

    def received(self, rows: Array) -> Array:
        """Return the samples of these `rows`, shaped (rows, size)."""
        frames, levels = np.divmod(rows, self.n_levels)
        if self.inputs.shape[1] == 1:
            return self.inputs[as_slice(frames), 0]
        # The weights are real, so a real product serves for both parts of the samples.
        mixed = self.weights[frames, levels, None] @ self.inputs[frames].view(float)
        return mixed[:, 0].view(complex)

    def explained_by_echo(self) -> Array:
        """Return the energy of each row along its own echo, shaped (frames, n_levels). It needs `of`."""
        echo, noise = self.inputs.swapaxes(0, 1)
        overlaps = (echo.conj()[:, None] @ noise[..., None])[:, 0]
        return power(self.weights[..., 0] + self.weights[..., 1] * overlaps)

    def likelihood_maps(
        self, products: Array, energies: Array, row_cost: int
    ) -> Iterator[tuple[Rows, Array]]:
        """Yield the rows, a few levels at a time, with their maps of |aᴴy|²/‖a‖², shaped (rows, *axes).

        `products` and `energies` are the `Correlations` of the inputs. `row_cost` is the number of array
        elements that the caller needs per row, which limits how many levels come at a time.
        """
        n_frames, n_inputs = self.inputs.shape[:2]
        terms = normalised_power(products, energies[:, None])
        if n_inputs == 2:
            # |α·e + β·n|² = α²·|e|² + β²·|n|² + αβ·2·Re(e·n*), so a row needs no complex arithmetic.
            cross = normalised_power(products[:, 0] + products[:, 1], energies) - terms[:, 0] - terms[:, 1]
            terms = np.concatenate([terms, cross[:, None]], axis=1)
        cost_per_level = n_frames * max(row_cost, terms[0, 0].size // 8)
        for levels in tracked(batches(self.n_levels, cost_per_level, 2**17), "SNRs"):
            weights = self.weights[:, levels]
            maps = terms
            if n_inputs == 2:
                factors = np.concatenate([weights**2, weights.prod(axis=2, keepdims=True)], axis=2)
                maps = factors.astype(terms.dtype) @ terms.reshape(n_frames, 3, -1)
            rows = Rows(levels, np.arange(n_frames).repeat(weights.shape[1]), weights.reshape(-1, n_inputs))
            yield rows, maps.reshape(-1, *terms.shape[2:])


def as_slice(index: Array) -> Array | slice:
    """Return `index` as a slice if its entries are consecutive, because a slice selects without a copy."""
    if len(index) and np.all(np.diff(index) == 1):
        return slice(index[0], index[-1] + 1)
    return index


def unit(frames: Array, out: Array | None = None) -> tuple[Array, Array]:
    """Scale flat `frames` to unit energy, so that no choice of units can overflow.

    Returns the scaled frames, in `out` if it is given, and their norms. A silent frame stays zero.
    """
    with np.errstate(over="ignore", under="ignore"):
        norms = np.sqrt(energy(frames))
    # Outside this range the squares may have overflowed or underflowed. `hypot` is slower, but does neither.
    is_extreme = ~((norms > 1e-140) & (norms < 1e140))
    if is_extreme.any():
        norms[is_extreme] = np.hypot.reduce(np.abs(frames[is_extreme]), axis=1)
    scales = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 1e-300)
    return np.multiply(frames, scales[:, None], out=out, order="C"), norms
