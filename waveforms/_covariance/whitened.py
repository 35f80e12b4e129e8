"""Echoes as a receiver sees them once it has whitened the clutter.

The clutter has few modes, so its whitening filter is the identity minus a matrix of low rank. A correlation
with whitened echoes is a plain correlation with the filtered input, so the channel's fast maps still apply.
Only the echoes' energies need more work. They are mapped in time alone, once for each mode in space.
"""

from math import prod
from typing import Self

import numpy as np

from waveforms._arrays import Array, batches, complex_normal, energy, power
from waveforms._channels.echoes import Accuracy, Correlations, Echoes, Normal
from waveforms._covariance.clutter import ClutterCovariance, runs, whitening_weights
from waveforms._progress import tracked

_MAX_EXACT_MODES = 96  # exact energies take one map per mode in time, so with more modes they are estimated
_PROBES = 32  # the maps of that estimate, whose relative error is 1/√32 = 18%
_SAME_POWER = 1.2  # modes in space whose powers are rounded to this ratio share that estimate
_FAINT = (
    0.01  # modes this far below the noise change an energy by less than this share, so a search omits them
)
_BATCH = 2**17  # values of the modes, or of their maps, that are computed at once


class WhitenedEchoes(Echoes):
    """The `plain` echoes a, whitened to W·a. Here Wᴴ·W = N0·R⁻¹, with each frame's own covariance R.

    Clutter and noise then come out as white noise of power N0, so every method for white noise applies.

    Attributes
    ----------
    covariance : ClutterCovariance
        The clutter in some frames of symbols.
    frames : ndarray of int, shape (frames,)
        The frame of `covariance` that each of the plain echoes belongs to.
    noise : ndarray, shape (frames,)
        The noise power N0 that was given, or the least that rounding allows.
    """

    per_frame = ("frames", "noise")

    def __init__(self, plain: Echoes, covariance: ClutterCovariance, frames: Array, noise: Array) -> None:
        self.plain = plain
        self.covariance = covariance
        self.frames = frames
        self.noise = np.maximum(noise, covariance.least_noise[frames])
        self._cache = plain._cache
        self._energy_maps: dict[bytes, dict[tuple[int, float], Array]] = {}
        """The `_energies` on each grid, by frame and noise power. Every `take` shares them."""

    def with_noise_of(self, vectors: Array) -> Self:
        """Return the echoes for the N0 under which the `vectors` of clutter and noise are most likely."""
        noise = self.covariance.likely_noise(self.frames, self.noise, vectors)
        return type(self)(self.plain, self.covariance, self.frames, noise)

    def take(self, index: Array | slice) -> Self:
        chosen = super().take(index)
        chosen.plain = self.plain.take(index)
        return chosen

    def whiten(self, vectors: Array) -> Array:
        """Return W·v, which is Wᴴ·v too, for `vectors` (frames, ..., size)."""
        return self.covariance.whiten(self.frames, self.noise, vectors)

    def echo(self, *coord: Array) -> Array:
        return self.whiten(self.plain.echo(*coord))

    def jacobian(self, *coord: Array) -> Array:
        return self.whiten(self.plain.jacobian(*coord))

    def gram(self, coords: Array) -> Array:
        return self.covariance.grams(self.frames, self.noise[None], coords)[0]

    def normal(self, coords: Array, observed: Array) -> Normal:
        return self.covariance.normal(self.frames, self.noise, coords, observed)

    def products(self, observed: Array, *axes: Array, accuracy: Accuracy = "exact") -> Array:
        return self.plain.products(self.whiten(observed), *axes, accuracy=_in_double(accuracy))

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        accuracy = _in_double(accuracy)
        grid_key = accuracy.encode() + b"".join(axis.tobytes() for axis in axes)
        known = self._energy_maps.setdefault(grid_key, {})
        keys = list(zip(self.frames.tolist(), self.noise.tolist(), strict=True))
        missing = sorted(set(keys) - known.keys())
        if missing:
            frames, noise = map(np.array, zip(*missing, strict=True))
            known.update(zip(missing, _energies(self.covariance, frames, noise, axes, accuracy), strict=True))
        products, _ = self.plain.correlate(self.whiten(inputs), *axes, accuracy=accuracy)
        return Correlations(products, np.array([known[key] for key in keys]))


def _energies(
    covariance: ClutterCovariance, frames: Array, noise: Array, axes: tuple[Array, ...], accuracy: Accuracy
) -> Array:
    """Return ‖W·a‖² on a grid, shaped (rows, *axes), for the sorted `frames` and their `noise` powers."""
    clutter = covariance.clutter
    in_time = clutter.model.columns(clutter.time_model.names)
    in_space = [column for column in range(len(axes)) if column not in in_time]
    time_axes = [axes[column] for column in in_time]

    # The echo's side in space has a part along each mode. The part outside them all meets no clutter.
    ratios = covariance.ratios(noise)
    parts = np.ones((1, 1))
    if in_space:
        points = np.meshgrid(*(axes[column] for column in in_space), indexing="ij")
        responses = clutter.responses(np.reshape(points, (len(in_space), -1)).T)
        along_modes = responses @ covariance.space_vectors.conj().T
        outside = energy(responses - along_modes @ covariance.space_vectors)
        parts = np.vstack([power(along_modes).T, outside])
        ratios = np.pad(ratios, [(0, 0), (0, 1), (0, 0)])

    in_cells = _exact_energies if covariance.time_powers.shape[1] <= _MAX_EXACT_MODES else _probed_energies
    energies = in_cells(covariance, frames, ratios, time_axes, accuracy).swapaxes(1, 2) @ parts
    columns = in_time + in_space
    energies = energies.reshape(len(frames), *(len(axes[column]) for column in columns))
    return np.moveaxis(energies, range(1, 1 + len(axes)), np.add(columns, 1).tolist())


def _exact_energies(
    covariance: ClutterCovariance, frames: Array, ratios: Array, axes: list[Array], accuracy: Accuracy
) -> Array:
    """Return the whitened energies in time (rows, ratios, cells), for `ratios` shaped (rows, ratios, 1).

    They are ‖a‖² minus one map for each mode, and those maps serve all the rows of a frame.
    """
    powers = covariance.time_powers[frames, None]
    weights = ratios / (1 + ratios * powers)
    chosen = np.eye(powers.shape[2])
    if accuracy != "exact":
        matters = (ratios * powers).max(axis=(0, 1)) > _FAINT
        matters[-1] = True  # the strongest mode's map also gives ‖a‖²
        chosen = chosen[matters]
        weights = weights[..., matters]

    shape = tuple(map(len, axes))
    cost = max(covariance.clutter.time_model.size, prod(shape))
    energies = np.zeros((*ratios.shape[:2], prod(shape)))
    all_runs = list(runs(frames))
    for part in tracked(batches(len(all_runs), len(chosen) * cost, _BATCH), "map"):
        distinct, slices = zip(*all_runs[part], strict=True)
        echoes = covariance.echoes.take(np.array(distinct))
        for modes in tracked(batches(len(chosen), cost, _BATCH), "map"):
            columns = np.array([covariance.eigenmodes[frame].combine(chosen[modes]) for frame in distinct])
            products, plain = echoes.correlate(columns, *axes, accuracy=accuracy)
            for rows, maps in zip(slices, power(products), strict=True):
                energies[rows] -= weights[rows, :, modes] @ maps.reshape(len(maps), -1)
        for rows, frame_plain in zip(slices, plain, strict=True):
            energies[rows] += np.broadcast_to(frame_plain, shape).ravel()
    return energies


def _probed_energies(
    covariance: ClutterCovariance, frames: Array, ratios: Array, axes: list[Array], accuracy: Accuracy
) -> Array:
    """Estimate `_exact_energies` as the mean of |wᴴ·W·a|² over white probes w.

    That is accurate to 18% at any depth of the notch, which suffices to shortlist peaks.
    """
    size = covariance.clutter.time_model.size
    n_cells = prod(map(len, axes))
    energies = np.zeros((*ratios.shape[:2], n_cells))
    for frame, rows in runs(frames):
        echoes = covariance.echoes.take(slice(frame, frame + 1))
        eigenmodes = covariance.eigenmodes[frame]
        powers = covariance.time_powers[frame]
        distinct, index = np.unique(_rounded(ratios[rows, :, 0], powers.max()), return_inverse=True)
        totals = np.zeros((len(distinct), n_cells))
        rng = np.random.default_rng(0)
        for part in tracked(batches(_PROBES, max(size, n_cells), 4 * _BATCH), "map"):
            probes = complex_normal(rng, (part.stop - part.start, size))
            projections = eigenmodes.correlate(probes)
            for total, ratio in zip(totals, distinct, strict=True):
                whitened = probes - eigenmodes.combine(projections * whitening_weights(ratio, powers))
                products, _ = echoes.correlate(whitened[None], *axes, accuracy=accuracy)
                total += power(products[0]).sum(axis=0).ravel() / _PROBES
        energies[rows] = totals[index.reshape(ratios[rows].shape[:2])]
    return energies


def _rounded(ratios: Array, strongest: float) -> Array:
    """Round each row of `ratios` (rows, ratios) to steps of `_SAME_POWER` down from its first and highest.

    A ratio becomes 0 if even the `strongest` mode in time changes an energy by less than that rounding does.
    """
    matters = ratios * strongest > np.sqrt(_SAME_POWER) - 1
    relative = np.divide(ratios, ratios[:, :1], out=np.ones(ratios.shape), where=matters)
    steps = np.round(np.log(relative) / np.log(_SAME_POWER))
    return np.where(matters, ratios[:, :1] * _SAME_POWER**steps, 0)


def _in_double(accuracy: Accuracy) -> Accuracy:
    """Return an accuracy in double precision. Single precision would lose a weak target under the clutter."""
    return "search" if accuracy == "rough" else accuracy
