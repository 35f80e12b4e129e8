"""The maximum-likelihood estimator for any link whose symbols are known.

In white Gaussian noise, maximum likelihood is nonlinear least squares, and at a high SNR it attains the
Cramér-Rao bound (Kay 1993). The search itself is in `_search`. This module checks the input, runs the search
batch by batch, and converts its result to SI units.
"""

from collections.abc import Iterable
from functools import partial

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, GroundTruth, Paths, SnrCurve, in_si
from estimators._search.grid import Starts
from estimators._search.least_squares import ROUNDING, LeastSquares, strongest_first
from estimators._search.likelihood import fit_gains
from estimators._search.mixture import Mixture, unit
from estimators._search.search import Batch, Search
from estimators._search.targets import find_targets
from estimators._search.uniqueness import warn_if_ambiguous
from estimators._search.whitening import fit_curve_in_clutter, fit_in_clutter
from waveforms import Channel, Link
from waveforms._core import (
    Array,
    CorrelationTable,
    Echoes,
    LinkModel,
    SearchWindow,
    as_window,
    batches,
    checks,
    clutter_of,
    energy,
    model_of,
)

MAX_TARGETS = 16
# The truth must be more likely by so many nats to count as a miss, because climbs stop within this of a peak.
TIE = 0.05
# In a smooth channel, a sharp peak has no other peak within so many cells.
_SAME_PEAK = 0.1


def with_channel(link: Link, channel: Channel | None) -> Link:
    """Return the link that an estimator assumes: `link`, with `channel` in place of its own if given."""
    checks.instance("link", link, Link, "Link(waveform)")
    return link if channel is None else attrs.evolve(link, channel=channel)


def check_target_count(name: str, count: int, model: LinkModel) -> None:
    """Refuse so many targets that they have more unknowns than a frame has real numbers."""
    if 2 * count > model.size:
        raise ValueError(
            f"{name}={count} is too many for frames of {model.size} symbols; pass at most {model.size // 2}."
        )


def result_shape(batch_shape: tuple[int, ...], n_targets: int) -> tuple[int, ...]:
    """Return the shape of an `Estimate`, which has a last axis only if there are several targets."""
    return (*batch_shape, n_targets) if n_targets > 1 else batch_shape


@attrs.frozen
class MaximumLikelihood(Estimator):
    """The maximum-likelihood estimator of the targets, for known symbols.

    It finds the coordinates and gains in `window` that minimise ‖y − Σ_k gain_k·a_k‖², where y is the
    frame and a_k is the echo of target k at gain 1. For one target, that is the maximum of |aᴴy|²/‖a‖².

    A grid finds the likely peaks, and Newton's method refines each without crossing a jump of the channel.
    Further targets are added one at a time, and all are refined together after each addition. If the link has
    clutter, each frame is whitened first, with a noise power that is estimated from that frame.

    Parameters
    ----------
    window : SearchWindow
        The region to search. An `AmbiguityWarning` says if it is too wide for the first frame's symbols.
    n_targets : int, default 1
        The number of targets, at most 16. With more than one, the results have a last axis, on which the
        strongest target comes first.
    channel : Channel, optional
        The channel to assume. By default it is the link's own.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import MaximumLikelihood, SearchWindow
    >>> from waveforms import OFDM, Link, Target
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4))
    >>> x = link.waveform.random_symbols(np.random.default_rng(1))
    >>> ml = MaximumLikelihood(SearchWindow(delay=(0, 4e-6), doppler=(-5e4, 5e4)))
    >>> estimate = ml.estimate(link, link.echo(x, Target(delay=1.31e-6, doppler=12e3)), x)
    >>> print(f"{estimate.delay * 1e6:.5f} µs, {estimate.doppler:.1f} Hz")
    1.31000 µs, 12000.0 Hz
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    n_targets: int = attrs.field(default=1, validator=checks.field(checks.integer, 1, MAX_TARGETS))
    channel: Channel | None = attrs.field(
        default=None,
        kw_only=True,
        validator=attrs.validators.optional(checks.field(checks.instance, Channel, "CyclicChannel()")),
    )

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        link = with_channel(link, self.channel)
        model = model_of(link)
        observed, sent, batch_shape = model.shapes.pair(received, symbols)
        search = self._search(model)
        warn_if_ambiguous(search, sent[0])
        fit = partial(fit_targets, search, count=self.n_targets)
        clutter = clutter_of(link)
        if clutter is None:
            parts = [fit(batch) for batch in search.batches(observed, sent)]
        else:
            parts = fit_in_clutter(search, clutter, observed, sent, fit if self.n_targets > 1 else None)
        return self._in_si(search, parts, batch_shape)

    def _estimate_curve(self, link: Link, curve: SnrCurve) -> list[Estimate]:
        if self._overrides_estimate():
            return super()._estimate_curve(link, curve)
        link = with_channel(link, self.channel)
        search = self._search(model_of(link))
        sent, batch_shape = search.model.shapes.sent(curve.symbols)
        if curve.probe:
            warn_if_ambiguous(search, sent[0])
        clutter = clutter_of(link)
        if clutter is not None:
            fit = partial(fit_targets, search, count=self.n_targets) if self.n_targets > 1 else None
            by_level = fit_curve_in_clutter(search, clutter, curve, fit)
            return [self._in_si(search, parts, batch_shape) for parts in by_level]
        echo = curve.echo.reshape(len(sent), -1)
        noise = curve.noise.reshape(len(sent), -1)

        paths_by_batch = []
        beats_echo_by_batch = []
        for part in search.parts(len(sent), n_inputs=min(len(curve.levels), 2)):
            flat_curve = SnrCurve(echo[part], noise[part], curve.levels[:, part], sent[part], curve.gains)
            paths, beats_echo = _fit_curve(search, flat_curve, self.n_targets)
            paths_by_batch.append(paths)
            beats_echo_by_batch.append(beats_echo)

        estimates = []
        paths_by_level = zip(*paths_by_batch, strict=True)
        for parts, beats_echo in zip(paths_by_level, np.vstack(beats_echo_by_batch).T, strict=True):
            estimate = self._in_si(search, parts, batch_shape)
            object.__setattr__(estimate, "_beats_echo", beats_echo & (self.channel is None))
            estimates.append(estimate)
        return estimates

    def _missed(self, link: Link, known: GroundTruth) -> Array:
        model = model_of(with_channel(link, self.channel))
        box = model.units.box(self.window)
        rows = np.arange(len(known.symbols))
        if self.n_targets == 1 and not self._overrides_estimate() and not len(model.delay_jumps(*box[:, 0])):
            # The search ends on top of a smooth peak, so it can only have missed if the truth is on another.
            truth = known.truth.strongest(1, box).coords
            rows = rows[off_peak(model, known.found.coords, truth) & ~known.cleared]
        return truth_fits_better(model, box, known, rows)

    def _overrides_estimate(self) -> bool:
        """Return whether `estimate` has been replaced, in which case no shortcut may bypass it."""
        return type(self).estimate is not _BUILT_IN_ESTIMATE

    def _search(self, model: LinkModel) -> Search:
        check_target_count("n_targets", self.n_targets, model)
        return Search(model, model.units.region(self.window))

    def _in_si(self, search: Search, parts: Iterable[Paths], batch_shape: tuple[int, ...]) -> Estimate:
        return in_si(search.model, search.window, parts, result_shape(batch_shape, self.n_targets))


_BUILT_IN_ESTIMATE = MaximumLikelihood.estimate


def fit_targets(search: Search, batch: Batch, count: int) -> Paths:
    """Find the `count` targets that best explain each frame of `batch`, strongest first."""
    likelihood = LeastSquares(search, batch.echoes, batch.observed)
    if count == 1:
        peak = search.strongest(batch.echoes, batch.observed)
    else:
        peak, unexplained = find_targets(likelihood, count)
        likelihood.mark_unconverged(peak, unexplained)
    gains, _, _ = likelihood.fit(Starts(np.arange(len(peak.point)), peak.point))
    coords, gains = strongest_first(search.coords(peak.point), gains * batch.gain_scale[:, None])
    return Paths(coords, gains, peak.converged)


def _fit_curve(search: Search, curve: SnrCurve, count: int) -> tuple[list[Paths], Array]:
    """Fit `count` targets at each noise level of a `curve` of flat frames.

    Returns
    -------
    paths : list of Paths
        The targets at each level. Their gains may be NaN if the curve does not ask for them.
    beats_echo : ndarray, shape (frames, levels)
        True where a fit is known to explain more energy than the curve's true echo.
    """
    n_levels, n_frames = curve.levels.shape
    beats_echo = np.zeros((n_frames, n_levels), bool)
    if count > 1:
        by_level = (search.batch(curve.received(level), curve.symbols) for level in range(n_levels))
        return [fit_targets(search, batch, count) for batch in by_level], beats_echo

    echoes, mixture, gain_scales = _mixture_of(search, curve)
    peak, gains = search.strongest_in_mixture(echoes, mixture, exact=False, gains=curve.gains)
    if n_levels > 1:
        least_explained_by_fit = np.exp(peak.value - 20 * CorrelationTable.PRECISION)
        beats_echo = least_explained_by_fit.reshape(n_frames, n_levels) > mixture.explained_by_echo()

    coords = search.coords(peak.point)
    if gains is None:
        gains = np.full(len(coords), np.nan, complex)
    else:
        missing = np.flatnonzero(np.isnan(gains))
        for part in batches(len(missing), search.model.size, 2**16):
            rows = missing[part]
            fitted_gains, _ = fit_gains(echoes.take(rows // n_levels), mixture.received(rows), coords[rows])
            gains[rows] = fitted_gains[:, 0]
    gains = (gains * gain_scales)[:, None]

    paths = []
    for level in range(n_levels):
        level_rows = slice(level, None, n_levels)
        paths.append(Paths(coords[level_rows], gains[level_rows], peak.converged[level_rows]))
    return paths, beats_echo


def _mixture_of(search: Search, curve: SnrCurve) -> tuple[Echoes, Mixture, Array]:
    """Return the echoes of a curve's symbols, its frames as a `Mixture`, and each row's `gain_scale`."""
    echoes, symbol_norms = search.unit_echoes(curve.symbols)
    if len(curve.levels) == 1:
        received = echoes.project(curve.received(0))
        observed, norms = unit(received, out=received)
        return echoes, Mixture.single(observed), norms / symbol_norms
    mixture, row_norms = Mixture.of(echoes.project(curve.echo), echoes.project(curve.noise), curve.levels.T)
    return echoes, mixture, (row_norms / symbol_norms[:, None]).ravel()


def off_peak(model: LinkModel, estimated: Array, truth: Array) -> Array:
    """Return the frames in which an estimated or a true target has no counterpart close by.

    Both sets of coordinates are shaped (frames, K, D), and the result is a mask shaped (frames,).
    """
    is_apart = (np.abs(estimated[:, :, None] - truth[:, None]) > _SAME_PEAK * model.units.cell).any(axis=3)
    return is_apart.all(axis=1).any(axis=1) | is_apart.all(axis=2).any(axis=1)


def truth_fits_better(model: LinkModel, box: Array, known: GroundTruth, rows: Array) -> Array:
    """Return, for each frame, whether the true targets leave a smaller residual than the estimated ones.

    If they do, the search stopped on a lower peak. Both get least-squares gains, and the truth is limited to
    as many targets as were estimated. Only the frames `rows` are tested, and the others are False.
    """
    missed = np.zeros(len(known.symbols), bool)
    if not len(rows):
        return missed
    estimated = known.found.coords
    counts = np.isfinite(estimated).all(axis=2).cumprod(axis=1).sum(axis=1)  # up to the first empty slot
    for count in np.unique(counts[rows]):
        if count == 0:
            continue
        frames = rows[counts[rows] == count]
        received, _ = unit(known.received(frames))
        truth = known.truth.strongest(count, box).coords
        for part in batches(len(frames), model.size * count, 2**16):
            index = frames[part]
            symbols, _ = unit(known.symbols[index])
            echoes = model.echoes(symbols)
            observed = echoes.project(received[part])
            of_estimate = _residual_energy(echoes, observed, np.clip(estimated[index, :count], *box))
            of_truth = _residual_energy(echoes, observed, truth[index])
            missed[index] = of_estimate > of_truth * (1 + TIE / model.size) + ROUNDING
    return missed


def _residual_energy(echoes: Echoes, observed: Array, coords: Array) -> Array:
    """Return the energy that targets at `coords` (frames, K, D) leave of each frame, at their best gains."""
    gains, unit_echoes = fit_gains(echoes, observed, coords)
    return energy(observed - (gains[:, None] @ unit_echoes)[:, 0])
