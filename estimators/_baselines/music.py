"""MUSIC: angles from the eigenvectors of the receive elements' covariance."""

import warnings

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, Paths, UnsuitableLinkError, in_si
from estimators._ml.maximum_likelihood import MAX_TARGETS, fit_targets
from estimators._search.grid import check_size, highest_maxima
from estimators._search.least_squares import strongest_first
from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import LinearArray, Link
from waveforms._core import Array, SearchWindow, as_window, batches, checks, cis, model_of, power, tracked

_STEPS = 32  # grid points a beamwidth: the spectrum's peaks can be far closer than that
_ITERATIONS = 6


@attrs.frozen
class MUSIC(Estimator):
    """Angles from the MUSIC spectrum of the receive array, then each target's delay and Doppler.

    A frame's samples are the snapshots. Each angle found gets a beam with nulls on the others, and
    maximum likelihood on that beam gives the delay, Doppler and gain. The angles use neither the
    symbols nor a transmit array. `converged` is False where the spectrum has too few peaks in the window. See
    Schmidt, 1986.

    Parameters
    ----------
    n_targets : fewer than the elements. With more than one, the results gain a last axis.
    smoothing : elements given up to spatial smoothing, which averages `smoothing` + 1 overlapping
        subarrays of a uniform array, forwards and backwards. Targets that share a delay and a Doppler
        are coherent, and K of them need at least K − 1. A warning says when some seem to be.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    n_targets: int = attrs.field(
        default=1, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    smoothing: int = attrs.field(default=0, kw_only=True, validator=checks.field(checks.integer, 0))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model, elements = model_of(link), self._elements(link)
        observed, sent, shape = model.shapes.pair(received, symbols)
        box, size = model.units.box(self.window), model.size // len(elements)
        order = np.argsort(elements)
        kept = elements[order][: len(elements) - self.smoothing]
        subarray = LinearArray.from_positions(kept)
        seen = model_of(attrs.evolve(link, rx_array=subarray, tx_array=None, precoder=None, clutter=None))
        angle = model.names.index("angle")
        spectrum = Spectrum(kept, box[:, angle], seen.units.cell[angle], self.n_targets)
        search = Search(model.without_arrays(), np.delete(box, angle, axis=1))
        observed, sent = (
            observed.reshape(len(observed), -1, size),
            sent.reshape(len(sent), -1, link.waveform.frame_size),
        )
        warn_if_ambiguous(Search(seen, box), sent[0, np.abs(sent[0]).max(axis=1).argmax()])
        parts, weak = [], 0
        for part in tracked(batches(len(observed), max(model.size, spectrum.steering.size // 4)), "MUSIC"):
            levels, vectors = np.linalg.eigh(self._covariance(observed[part][:, order]))
            weak += self._count_weak(levels, size)
            sines, resolved = spectrum.peaks(vectors[..., : -self.n_targets])
            beams = np.linalg.pinv(cis(elements[:, None] * sines[:, None]), 1e-10) @ observed[part]
            fit = _along_beams(search, beams, _towards(link, sines) @ sent[part])
            coords = np.insert(fit.coords, [angle], sines[..., None], axis=-1)
            parts.append(Paths(*strongest_first(coords, fit.gains), fit.converged & resolved))
        if self.n_targets > 1 and 2 * weak > len(observed):
            warnings.warn(
                f"MUSIC sees fewer than n_targets={self.n_targets} sources above the noise, so its angles "
                "are unreliable. Targets may be weak, or coherent because they share a delay and a Doppler: "
                "raise smoothing, or use MaximumLikelihood.",
                stacklevel=2,
            )
        return in_si(model, box, parts, shape + (self.n_targets,) * (self.n_targets > 1))

    def _elements(self, link: Link) -> Array:
        """The receive elements' points, if the link suits."""
        if link.rx_array is None:
            raise UnsuitableLinkError(
                "MUSIC needs a receive array, but the link has none; pass Link(..., rx_array=LinearArray(8))."
            )
        positions, count = link.rx_array.positions, self.n_targets
        if len(positions) - self.smoothing <= count:
            raise UnsuitableLinkError(
                f"MUSIC with n_targets={count} and smoothing={self.smoothing} needs at least "
                f"{count + self.smoothing + 1} receive elements, but the link has {len(positions)}; use "
                "more, or MaximumLikelihood."
            )
        if self.smoothing and np.ptp(np.diff(np.sort(positions))) > 1e-9:
            raise UnsuitableLinkError(
                f"smoothing={self.smoothing} needs evenly spaced elements, but rx_array is "
                f"{checks.show(link.rx_array)}; pass smoothing=0, or use MaximumLikelihood."
            )
        if (snapshots := model_of(link).size // len(positions)) < count:
            raise UnsuitableLinkError(
                f"MUSIC with n_targets={count} needs as many snapshots, but a frame has "
                f"{snapshots}; use longer frames."
            )
        return positions

    def _covariance(self, frames: Array) -> Array:
        """Of `frames` (frames, elements, snapshots), up to a scale, and smoothed."""
        frames = frames / np.maximum(np.abs(frames).max(axis=(1, 2), keepdims=True), 1e-300)
        full = frames @ frames.conj().swapaxes(1, 2)
        if not self.smoothing:
            return full
        kept = full.shape[1] - self.smoothing
        forwards = np.einsum("fkkij->fij", sliding_window_view(full, (kept, kept), axis=(1, 2)))
        return forwards + forwards[:, ::-1, ::-1].conj()

    def _count_weak(self, levels: Array, snapshots: int) -> int:
        """The frames whose least signal eigenvalue is one that noise could have given."""
        noise = levels[:, : -self.n_targets]
        reach = (1 + np.sqrt(levels.shape[1] / snapshots)) ** 2 * (1 + 1 / np.sqrt(snapshots))
        return int(np.sum(levels[:, -self.n_targets] <= reach * noise.mean(axis=1) + 1e-13 * levels[:, -1]))


class Spectrum:
    """Finds the `count` sines between `ends` at which elements at `coords` see least of a subspace.

    The spectrum of elements on a lattice is periodic. If the window spans nearly a period, its two ends
    are neighbours, and the scan goes all the way round.
    """

    def __init__(self, coords: Array, ends: Array, cell: float, count: int) -> None:
        self.period = 1e6 / max(np.gcd.reduce(np.rint(1e6 * (coords - coords[0])).astype(int)), 1)
        self.wraps = bool(-1e-5 < self.period - (ends[1] - ends[0]) < cell)
        low, high = ends.mean() + np.array([-0.5, 0.5]) * self.period if self.wraps else ends
        points = np.ceil((high - low) / cell * _STEPS) + 1
        check_size(points * len(coords))
        self.coords, self.count, self.step = coords - coords.mean(), count, cell / _STEPS
        self.sines, self.ends = np.linspace(low, high, int(points), endpoint=not self.wraps), ends
        self.steering = cis(self.coords[:, None] * self.sines)

    def peaks(self, noise: Array) -> tuple[Array, Array]:
        """The sines (frames, count) for `noise` (frames, elements, ·), and whether all are distinct peaks."""
        adjoint = noise.conj().swapaxes(1, 2)
        heights = -power(adjoint @ self.steering).sum(axis=1)
        frames, slots, (best,) = highest_maxima(heights, self.count, periodic=[self.wraps])
        sines = np.repeat(self.sines[best[slots == 0], None], self.count, axis=1)
        sines[frames, slots] = self.sines[best]
        low, high = sines - self.step, sines + self.step
        rates = 2j * np.pi * self.coords[:, None]
        for _ in range(_ITERATIONS):
            steering = np.exp(rates * sines[:, None])
            value, first, second = (adjoint @ (rates**k * steering) for k in range(3))
            slope = (value.conj() * first).real.sum(axis=1)
            bend = (power(first) + (value.conj() * second).real).sum(axis=1)
            sines = np.clip(
                sines - np.divide(slope, bend, out=np.zeros(bend.shape), where=bend > 0), low, high
            )
        if self.wraps:
            sines = (sines - self.sines[0]) % self.period + self.sines[0]
        distinct = (np.bincount(frames) == self.count) & (np.ptp(heights, axis=1) > 0)
        return np.clip(sines, *self.ends), distinct


def _towards(link: Link, sines: Array) -> Array:
    """The weights (..., streams) under which the streams add up at these `sines`."""
    if link.tx_array is None:
        return np.ones((*sines.shape, 1))
    steering, count = cis(sines[..., None] * link.tx_array.positions), link.tx_array.n_elements
    return steering / np.sqrt(count) if link.precoder is None else steering @ link.precoder.reshape(count, -1)


def _along_beams(search: Search, beams: Array, symbols: Array) -> Paths:
    """One target for each of `beams` (frames, K, M·N), as one antenna would find it."""
    received, sent = (each.reshape(-1, each.shape[-1]) for each in (beams, symbols))
    fits = [fit_targets(search, batch, 1) for batch in search.batches(received, sent)]
    coords, gains, converged = (np.concatenate(each) for each in zip(*fits, strict=True))
    shape = beams.shape[:2]
    return Paths(coords.reshape(*shape, -1), gains.reshape(shape), np.all(converged.reshape(shape), 1))
