"""The maximum-likelihood estimator for any link."""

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
from estimators._search.whitening import fit_in_clutter
from waveforms import Channel, Link
from waveforms._core import (
    Array,
    CorrelationTable,
    LinkModel,
    SearchWindow,
    as_window,
    batches,
    checks,
    clutter_of,
    energy,
    model_of,
    power,
)

MAX_TARGETS = 16
TIE = 0.05  # nats by which the truth must be more likely for a search to have missed: climbs stop within it
_ON_PEAK = 0.1  # cells: no second peak is so near to a sharp one in a smooth channel


def with_channel(link: Link, channel: Channel | None) -> Link:
    """The link as an estimator believes it to be."""
    checks.instance("link", link, Link, "Link(waveform)")
    return link if channel is None else attrs.evolve(link, channel=channel)


def check_target_count(name: str, count: int, model: LinkModel) -> None:
    """Refuse more unknowns than a frame has real numbers to give."""
    if 2 * count > model.size:
        raise ValueError(
            f"{name}={count} is too many for frames of {model.size} symbols; pass at most {model.size // 2}."
        )


@attrs.frozen
class MaximumLikelihood(Estimator):
    """The delays, Dopplers and gains in `window` that minimise ‖y − Σ_k gain_k·a_k‖².

    For one target that is the maximum of |aᴴy|²/‖a‖², where a is the unit-gain echo. A grid finds
    the likely peaks and Newton's method refines each, never across a jump of the channel. Further
    targets are added one by one, each followed by joint refinement; they come strongest first.
    Any clutter of the link is whitened first, for a noise power estimated from each frame.

    Parameters
    ----------
    window : where to search. An `AmbiguityWarning` says if it is too wide for the first frame.
    n_targets : with more than one, the results gain a last axis.
    channel : the channel to assume, if not the link's own.

    >>> from waveforms import OFDM, Target
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4))
    >>> x = link.waveform.random_symbols(np.random.default_rng(1))
    >>> ml = MaximumLikelihood(SearchWindow(delay=(0, 4e-6), doppler=(-5e4, 5e4)))
    >>> found = ml.estimate(link, link.echo(x, Target(delay=1.31e-6, doppler=12e3)), x)
    >>> print(f"{found.delay * 1e6:.5f} µs, {found.doppler:.1f} Hz")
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
        model = model_of(link := with_channel(link, self.channel))
        observed, sent, shape = model.shapes.pair(received, symbols)
        search = self._search(model)
        warn_if_ambiguous(search, sent[0])
        fit = partial(fit_targets, search, count=self.n_targets)
        if (clutter := clutter_of(link)) is None:
            parts = list(map(fit, search.batches(observed, sent)))
        else:
            parts = fit_in_clutter(search, clutter, observed, sent, fit if self.n_targets > 1 else None)
        return self._in_si(search, parts, shape)

    def _estimate_curve(self, link: Link, curve: SnrCurve) -> list[Estimate]:
        # A subclass's own method has the last word, and whitening differs from one SNR to the next.
        if type(self).estimate is not _ESTIMATE or link.clutter is not None:
            return super()._estimate_curve(link, curve)
        search = self._search(model_of(with_channel(link, self.channel)))
        sent, shape = search.model.shapes.sent(curve.symbols)
        if curve.probe:
            warn_if_ambiguous(search, sent[0])
        echo, noise = (each.reshape(len(sent), -1) for each in (curve.echo, curve.noise))
        parts = [
            _fit_levels(
                search,
                SnrCurve(echo[part], noise[part], curve.levels[:, part], sent[part], curve.gains),
                self.n_targets,
            )
            for part in search.parts(len(sent))
        ]
        fits, beats_echo = zip(*parts, strict=True)
        estimates = [self._in_si(search, each, shape) for each in zip(*fits, strict=True)]
        for estimate, beats in zip(estimates, np.vstack(beats_echo).T, strict=True):
            object.__setattr__(estimate, "_beats_echo", beats & (self.channel is None))
        return estimates

    def _missed(self, link: Link, known: GroundTruth) -> Array:
        model = model_of(with_channel(link, self.channel))
        box, rows = model.units.box(self.window), np.arange(len(known.symbols))
        if (
            self.n_targets == 1
            and type(self).estimate is _ESTIMATE
            and not len(model.delay_jumps(*box[:, 0]))
        ):
            truth = known.truth.strongest(1, box).coords
            rows = rows[off_peak(model, known.found.coords, truth) & ~known.cleared]
        return truth_fits_better(model, box, known, rows)

    def _search(self, model: LinkModel) -> Search:
        check_target_count("n_targets", self.n_targets, model)
        return Search(model, model.units.box(self.window))

    def _in_si(self, search: Search, parts: Iterable[Paths], shape: tuple[int, ...]) -> Estimate:
        return in_si(search.model, search.box, parts, shape + (self.n_targets,) * (self.n_targets > 1))


_ESTIMATE = MaximumLikelihood.estimate


def off_peak(model: LinkModel, found: Array, truth: Array) -> Array:
    """The frames in which a target of either, each (frames, K, D), has none of the other close by."""
    apart = (np.abs(found[:, :, None] - truth[:, None]) > _ON_PEAK * model.units.cell).any(axis=3)
    return apart.all(axis=1).any(axis=1) | apart.all(axis=2).any(axis=1)


def truth_fits_better(model: LinkModel, box: Array, known: GroundTruth, rows: Array) -> Array:
    """Whether as many of the true targets leave less than those found, both with least-squares gains.

    Only the frames `rows` are tried.
    """
    missed, found = np.zeros(len(known.symbols), bool), known.found.coords
    counts = np.isfinite(found).all(axis=2).cumprod(axis=1).sum(axis=1)
    for count in np.unique(counts[rows][counts[rows] > 0]):
        chosen = rows[counts[rows] == count]
        received, truth = unit(known.received(chosen))[0], known.truth.strongest(count, box).coords
        for part in batches(len(chosen), model.size * count, 2**16):
            index = chosen[part]
            echoes = model.echoes(unit(known.symbols[index])[0])
            observed, left = echoes.project(received[part]), []
            for coords in (np.clip(found[index, :count], *box), truth[index]):
                gains, each = fit_gains(echoes, observed, coords)
                left.append(energy(observed - (gains[:, None] @ each)[:, 0]))
            missed[index] = left[0] > left[1] * (1 + TIE / model.size) + ROUNDING
    return missed


def fit_targets(search: Search, batch: Batch, count: int) -> Paths:
    """The `count` targets that best explain each frame, strongest first."""
    likelihood = LeastSquares(search, batch.echoes, batch.observed)
    if count == 1:
        peak = search.strongest(batch.echoes, batch.observed)
    else:
        peak, unexplained = find_targets(likelihood, count)
        likelihood.mark_unconverged(peak, unexplained)
    gains = likelihood.fit(Starts(np.arange(len(peak.point)), peak.point))[0] * batch.gain_scale[:, None]
    return Paths(*strongest_first(search.coords(peak.point), gains), peak.converged)


def _fit_levels(search: Search, curve: SnrCurve, count: int) -> tuple[list[Paths], Array]:
    """`fit_targets` at each level of a `curve` of flat frames. Gains that it does not want may be NaN.

    The second result (frames, levels) marks fits that are known to explain more than the curve's own echo.
    """
    levels, beats_echo = range(len(curve.levels)), np.zeros(curve.levels.T.shape, bool)
    if count > 1:
        return [
            fit_targets(search, search.batch(curve.received(k), curve.symbols), count) for k in levels
        ], beats_echo
    if len(levels) == 1:
        batch = search.batch(curve.received(0), curve.symbols)
        mixture, scales = Mixture.single(batch.observed), batch.gain_scale
    else:
        # The noise is never silent, so its batch holds the scale of the symbols.
        batch, (echo, size) = search.batch(curve.noise, curve.symbols), unit(curve.echo)
        amplitudes = np.stack(np.broadcast_arrays(size, curve.levels * batch.received_norm)).T
        mixture, norms = Mixture.of(batch.echoes.project(echo), batch.observed, amplitudes)
        scales = (norms * (batch.gain_scale / batch.received_norm)[:, None]).ravel()
    peak, gains = search.along(batch.echoes, mixture, exact=False, gains=curve.gains)
    if len(levels) > 1:
        overlaps = mixture.inputs @ mixture.inputs[:, 0, :, None].conj()
        beats_echo = (
            np.exp(peak.value - 20 * CorrelationTable.PRECISION).reshape(beats_echo.shape)
            > power(mixture.weights @ overlaps)[..., 0]
        )
    coords = search.coords(peak.point)
    if gains is None:
        gains = np.full(len(coords), np.nan, complex)
    else:
        missing = np.flatnonzero(np.isnan(gains))
        for rows in (missing[part] for part in batches(len(missing), search.model.size, 2**16)):
            echoes = batch.echoes.take(rows // len(levels))
            gains[rows] = fit_gains(echoes, mixture.frames(rows), coords[rows])[0][:, 0]
    fit = Paths(coords, (gains * scales)[:, None], peak.converged)
    return [Paths(*(each[k :: len(levels)] for each in fit)) for k in levels], beats_echo
