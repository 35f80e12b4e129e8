"""MUSIC, multiple signal classification (Schmidt, 1986).

With K targets, the K strongest eigenvectors of the receive elements' covariance span their steering vectors.
The other eigenvectors span the noise subspace. The angles are those whose steering vectors are most nearly
orthogonal to it, so targets closer than a beamwidth can be resolved.
"""

import warnings

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, Paths, UnsuitableLinkError, in_si
from estimators._ml.maximum_likelihood import MAX_TARGETS, fit_targets, result_shape
from estimators._search.grid import check_size, highest_maxima
from estimators._search.least_squares import strongest_first
from estimators._search.likelihood import fit_gains, objective
from estimators._search.newton import ascend
from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import LinearArray, Link
from waveforms._core import (
    Array,
    SearchWindow,
    as_window,
    batches,
    checks,
    cis,
    has_own_steering,
    model_of,
    power,
    tracked,
)

_POINTS_PER_BEAM = 32  # the peaks of the spectrum can be far closer than a beamwidth
_NEWTON_STEPS = 6  # they start within one grid step of the peak, so a few are enough


@attrs.frozen
class MUSIC(Estimator):
    """Angles from the MUSIC spectrum of the receive array, then each target's delay and Doppler.

    A frame's samples are the snapshots. Each angle found gets a beam with nulls on the others, and
    maximum likelihood on that beam gives the delay, Doppler and gain. The angles use neither the
    symbols nor a transmit array, and neglect any squint. The arrays must be plain `LinearArray`s in the far
    field. `converged` is False where the spectrum has too few peaks in the window. See
    Schmidt, 1986.

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate to search.
    n_targets : int, default 1
        The number of targets, which must be below the number of elements. With more than one, the results
        have a last axis.
    smoothing : int, default 0
        The number of elements given up to spatial smoothing, which averages `smoothing` + 1 overlapping
        subarrays of a uniform array, forwards and backwards. Targets that share a delay and a Doppler are
        coherent, and K of them need at least K − 1. A warning says when targets seem to be coherent.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import MUSIC, SearchWindow
    >>> from waveforms import OFDM, LinearArray, Link, Target
    >>> waveform = OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=4)
    >>> link = Link(waveform, rx_array=LinearArray(4))
    >>> x = link.random_symbols(np.random.default_rng(0))
    >>> y = link.echo(x, Target(delay=2e-6, angle=0.3))
    >>> window = SearchWindow(delay=(0, 4e-6), doppler=(0, 0), angle=(-1, 1))
    >>> estimate = MUSIC(window).estimate(link, y, x)
    >>> print(f"{estimate.angle:.2f} rad, {estimate.delay * 1e6:.2f} µs")
    0.30 rad, 2.00 µs
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    n_targets: int = attrs.field(
        default=1, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    smoothing: int = attrs.field(default=0, kw_only=True, validator=checks.field(checks.integer, 0))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        positions = self._element_positions(link)
        observed, sent, shape = model.shapes.pair(received, symbols)
        box = model.units.box(self.window)
        n_snapshots = model.size // len(positions)
        observed = observed.reshape(len(observed), -1, n_snapshots)
        sent = sent.reshape(len(sent), -1, link.waveform.frame_size)

        # The spectrum is that of one smoothing subarray, without the transmit array.
        order = np.argsort(positions)
        subarray_positions = positions[order][: len(positions) - self.smoothing]
        subarray = LinearArray.from_positions(subarray_positions)
        subarray_link = attrs.evolve(link, rx_array=subarray, tx_array=None, precoder=None, clutter=None)
        subarray_model = model_of(subarray_link)
        angle_axis = model.names.index("angle")
        beamwidth = subarray_model.units.cell[angle_axis]
        spectrum = Spectrum(subarray_positions, box[:, angle_axis], beamwidth, self.n_targets)
        beam_search = Search(model.without_arrays(), np.delete(box, angle_axis, axis=1))
        strongest_stream = np.abs(sent[0]).max(axis=1).argmax()
        warn_if_ambiguous(Search(subarray_model, box), sent[0, strongest_stream])

        paths = []
        n_weak_frames = 0
        values_per_frame = max(model.size, spectrum.steering.size // 4)
        for frames in tracked(batches(len(observed), values_per_frame), "MUSIC"):
            eigenvalues, eigenvectors = np.linalg.eigh(self._covariance(observed[frames][:, order]))
            n_weak_frames += self._count_weak_frames(eigenvalues, n_snapshots)
            sines, resolved = spectrum.peaks(eigenvectors[..., : -self.n_targets])
            steering = cis(positions[:, None] * sines[:, None])
            beams = np.linalg.pinv(steering, 1e-10) @ observed[frames]
            fit = _fit_beams(beam_search, beams, _stream_weights(link, sines) @ sent[frames])
            coords = np.insert(fit.coords, [angle_axis], sines[..., None], axis=-1)
            fit = fit._replace(coords=coords)
            if model.squints:
                fit = _refit_with_squint(Search(model, box), observed[frames], sent[frames], fit)
            paths.append(Paths(*strongest_first(fit.coords, fit.gains), fit.converged & resolved))
        if self.n_targets > 1 and 2 * n_weak_frames > len(observed):
            warnings.warn(
                f"MUSIC sees fewer than n_targets={self.n_targets} sources above the noise, so its angles "
                "are unreliable. Targets may be weak, or coherent because they share a delay and a Doppler: "
                "raise smoothing, or use MaximumLikelihood.",
                stacklevel=2,
            )
        return in_si(model, box, paths, result_shape(shape, self.n_targets))

    def _element_positions(self, link: Link) -> Array:
        """Return the positions of the receive elements in wavelengths, after checking that the link suits."""
        if link.rx_array is None:
            raise UnsuitableLinkError(
                "MUSIC needs a receive array, but the link has none; pass Link(..., rx_array=LinearArray(8))."
            )
        _require_plain_lines(link)
        positions = link.rx_array.positions
        count = self.n_targets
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
        snapshots = model_of(link).size // len(positions)
        if snapshots < count:
            raise UnsuitableLinkError(
                f"MUSIC with n_targets={count} needs as many snapshots, but a frame has "
                f"{snapshots}; use longer frames."
            )
        return positions

    def _covariance(self, frames: Array) -> Array:
        """Return the smoothed sample covariance of `frames` (frames, elements, snapshots), up to a scale."""
        frames = frames / np.maximum(np.abs(frames).max(axis=(1, 2), keepdims=True), 1e-300)
        covariance = frames @ frames.conj().swapaxes(1, 2)
        if not self.smoothing:
            return covariance
        subarray_size = covariance.shape[1] - self.smoothing
        blocks = sliding_window_view(covariance, (subarray_size, subarray_size), axis=(1, 2))
        forwards = np.einsum("fkkij->fij", blocks)
        return forwards + forwards[:, ::-1, ::-1].conj()

    def _count_weak_frames(self, eigenvalues: Array, n_snapshots: int) -> int:
        """Count the frames whose smallest signal eigenvalue could have come from noise alone."""
        noise_power = eigenvalues[:, : -self.n_targets].mean(axis=1)
        # The largest eigenvalue of unit noise is near this edge. The margin allows for its fluctuation.
        edge = (1 + np.sqrt(eigenvalues.shape[1] / n_snapshots)) ** 2
        margin = 1 + 1 / np.sqrt(n_snapshots)
        rounding = 1e-13 * eigenvalues[:, -1]
        return int(np.sum(eigenvalues[:, -self.n_targets] <= edge * margin * noise_power + rounding))


class Spectrum:
    """The MUSIC spectrum of elements at `positions`, as a function of sin θ between the two `limits`.

    The spectrum of elements on a lattice is periodic. If the window spans nearly a period, its two ends
    are neighbours, and the scan covers the whole period.
    """

    def __init__(self, positions: Array, limits: Array, beamwidth: float, n_targets: int) -> None:
        # The period is one over the lattice's spacing, which is found to a millionth of a wavelength.
        offsets = np.rint(1e6 * (positions - positions[0])).astype(int)
        self.period = 1e6 / max(np.gcd.reduce(offsets), 1)
        self.wraps = bool(-1e-5 < self.period - (limits[1] - limits[0]) < beamwidth)
        low, high = limits
        if self.wraps:
            low, high = limits.mean() + np.array([-0.5, 0.5]) * self.period
        n_points = np.ceil((high - low) / beamwidth * _POINTS_PER_BEAM) + 1
        check_size(n_points * len(positions))
        self.positions = positions - positions.mean()
        self.limits = limits
        self.n_targets = n_targets
        self.step = beamwidth / _POINTS_PER_BEAM
        self.sines = np.linspace(low, high, int(n_points), endpoint=not self.wraps)
        self.steering = cis(self.positions[:, None] * self.sines)

    def peaks(self, noise_subspace: Array) -> tuple[Array, Array]:
        """Find the highest peaks of the spectrum, given `noise_subspace` (frames, elements, dimensions).

        Returns
        -------
        sines : ndarray, shape (frames, K)
            The sin θ of each peak. If there are too few peaks, the highest is repeated.
        resolved : ndarray, shape (frames,)
            Whether the frame has K distinct peaks.
        """
        projection = noise_subspace.conj().swapaxes(1, 2)
        heights = -power(projection @ self.steering).sum(axis=1)
        frames, slots, (index,) = highest_maxima(heights, self.n_targets, periodic=[self.wraps])
        sines = np.repeat(self.sines[index[slots == 0], None], self.n_targets, axis=1)
        sines[frames, slots] = self.sines[index]
        sines = self._refine(projection, sines)
        if self.wraps:
            sines = (sines - self.sines[0]) % self.period + self.sines[0]
        resolved = (np.bincount(frames) == self.n_targets) & (np.ptp(heights, axis=1) > 0)
        return np.clip(sines, *self.limits), resolved

    def _refine(self, projection: Array, sines: Array) -> Array:
        """Minimise ‖projection·a(sin θ)‖² by Newton's method, within one grid step of `sines`."""
        low = sines - self.step
        high = sines + self.step
        phase_rates = 2j * np.pi * self.positions[:, None]
        for _ in range(_NEWTON_STEPS):
            steering = np.exp(phase_rates * sines[:, None])
            value, first, second = (projection @ (phase_rates**order * steering) for order in range(3))
            slope = (value.conj() * first).real.sum(axis=1)
            curvature = (power(first) + (value.conj() * second).real).sum(axis=1)
            step = np.divide(slope, curvature, out=np.zeros(curvature.shape), where=curvature > 0)
            sines = np.clip(sines - step, low, high)
        return sines


def _require_plain_lines(link: Link) -> None:
    """Refuse a link whose steering vectors are not those of a `LinearArray` in one far-field direction."""
    parts = [f"{name}=True" for name in ("near_field", "bistatic") if getattr(link, name)]
    for name, array in (("rx_array", link.rx_array), ("tx_array", link.tx_array)):
        if array is not None and has_own_steering(array):
            parts.append(f"its own steering in {name}")
        elif array is not None and not isinstance(array, LinearArray):
            parts.append(f"{name}={checks.show(array)}")
    if parts:
        raise UnsuitableLinkError(
            f"MUSIC scans the one far-field angle of a plain LinearArray, but the link has {parts[0]}; use "
            "MaximumLikelihood or MatchedFilter, or give MUSIC a plain link as assumed=."
        )


def _stream_weights(link: Link, sines: Array) -> Array:
    """Return the weights (..., streams) with which the transmit streams add up in the directions `sines`."""
    if link.tx_array is None:
        return np.ones((*sines.shape, 1))
    steering = cis(sines[..., None] * link.tx_array.positions)
    n_elements = link.tx_array.n_elements
    if link.precoder is None:
        return steering / np.sqrt(n_elements)
    return steering @ link.precoder.reshape(n_elements, -1)


def _fit_beams(search: Search, beams: Array, symbols: Array) -> Paths:
    """Fit one target to each of `beams` (frames, K, M·N), as if a single antenna had received it."""
    received = beams.reshape(-1, beams.shape[-1])
    sent = symbols.reshape(-1, symbols.shape[-1])
    fits = [fit_targets(search, batch, 1) for batch in search.batches(received, sent)]
    coords, gains, converged = Paths.concatenate(fits)
    shape = beams.shape[:2]
    return Paths(coords.reshape(*shape, -1), gains.reshape(shape), converged.reshape(shape).all(axis=1))


def _refit_with_squint(search: Search, received: Array, symbols: Array, of_beams: Paths) -> Paths:
    """Fit everything but the angles again on the whole link, from the paths `of_beams`.

    Under squint a beam has the delay at the arrays' centres, whereas a target's is that at their origin.
    """
    model = search.model
    n_frames, n_targets = of_beams.gains.shape
    angle_axis = model.names.index("angle")
    sines = of_beams.coords[..., angle_axis]
    centre = sum(end.positions[:, 1].mean() for end in (model.at_receiver, model.at_transmitter) if end)
    starts = of_beams.coords.copy()
    starts[..., 0] += centre * sines / model.chain.propagation.motion.relative_carrier
    limits = np.broadcast_to(search.box[:, None, None], (2, *starts.shape)).copy()
    limits[..., angle_axis] = sines

    batch = search.batch(received.reshape(n_frames, -1), symbols.reshape(n_frames, -1))
    goal = objective(batch.echoes, batch.observed, search.cell, n_targets)
    start, low, high = ((coords / search.cell).reshape(n_frames, -1) for coords in (starts, *limits))
    peak = ascend(goal, np.arange(n_frames), start, low, high)
    coords = search.coords(peak.point)
    gains, _ = fit_gains(batch.echoes, batch.observed, coords)
    return Paths(coords, gains * batch.gain_scale[:, None], peak.converged)
