"""Maximum likelihood from a frame's pilots, with its data unknown."""

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from estimators._base.estimator import Estimate, GroundTruth, Paths, UnsuitableLinkError, in_si
from estimators._ml.dense import Dense
from estimators._ml.frames import Data, FrameMoments, KnownNoiseEstimator, Received, layout_of
from estimators._ml.gaussian import fit_one, fit_several
from estimators._ml.gaussian_model import GaussianModel
from estimators._ml.maximum_likelihood import (
    MAX_TARGETS,
    TIE,
    check_target_count,
    fit_targets,
    off_peak,
    truth_fits_better,
)
from estimators._ml.probed import Probed
from estimators._ml.starts import PilotGrid
from estimators._ml.unitary import Unitary
from estimators._search.least_squares import strongest_first
from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import Constellation, Link, PilotFrame
from waveforms._core import (
    ECHO_PARTS,
    Array,
    Solvers,
    Usage,
    batches,
    checks,
    energy,
    model_of,
    power,
    tracked,
)

_LEAST_NOISE = 1e-9  # of a frame's power: with less, rounding would hide the likelihood's slope
_RARE = 1e-9  # the chance that noise alone is weak enough for `noise_power` to be doubted
_DECISION_ROUNDS = 6  # decisions can cycle, so they need a limit
_USAGE = Usage(
    "PilotAidedML",
    (*ECHO_PARTS, "impairments"),  # they are in the samples, and no estimator undoes them
    reasons={"clutter": "PilotAidedML cannot whiten the echo of unknown data"},
)


@attrs.frozen
class PilotAidedML(KnownNoiseEstimator):
    """The targets in `window` that make y ~ CN(Hp, H·diag(w)·Hᴴ + N0·I) most likely.

    p and w are the frame's pilots and data power, and H is the sum over the targets. Pass `frame.pilots`
    as `symbols`; if they come with their data, the data are not read. The likelihood is exact in a small
    frame, and for one target in a unitary channel. Otherwise its traces come from seeded probes.

    Parameters
    ----------
    window : where to search. An `AmbiguityWarning` says if it is too wide for the pilots.
    frame : what was sent. `MonteCarlo(data="unknown")` supplies it if left out.
    noise_power : N0, per sample; or "known", for `MonteCarlo` to fill in. A frame far weaker than that is
        marked as not converged.
    n_targets : with more than one, the results gain a last axis, strongest first.
    decisions : then decide the data, and estimate as if they were known, until they stop changing.
        The frame's `source` must be a constellation.

    >>> from waveforms import OFDM, CyclicChannel, Target
    >>> from estimators import SearchWindow
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> frame = PilotFrame.comb(link.waveform, spacing=4)
    >>> x = link.random_symbols(np.random.default_rng(1), source=frame)
    >>> ml = PilotAidedML(SearchWindow(delay=(0, 4e-6), doppler=(-2e4, 2e4)), frame=frame, noise_power=1e-8)
    >>> found = ml.estimate(link, link.echo(x, Target(delay=1.31e-6, doppler=12e3)), frame.pilots)
    >>> print(f"{found.delay * 1e6:.4f} µs, {found.doppler:.0f} Hz")
    1.3100 µs, 12000 Hz
    """

    n_targets: int = attrs.field(
        default=1, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    decisions: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model, count = model_of(link), self.n_targets
        if self.frame is None:
            raise UnsuitableLinkError(
                'PilotAidedML has frame=None; pass the PilotFrame sent, or data="unknown" in a study.'
            )
        _USAGE.check_link(link, UnsuitableLinkError)
        noise_power = self._noise()
        check_target_count("n_targets", count, model)
        frames, sent, shape = self._pair(model, received, symbols)
        layout, shape = layout_of("PilotAidedML", self.frame, model, sent), shape + (count,) * (count > 1)
        search = Search(model, model.units.box(self.window))
        if not layout.data_power.any():
            warn_if_ambiguous(search, layout.pilots)
            return in_si(model, search.box, [_fit_known(search, frames, sent, count)], shape)
        if model.real_symbols:
            raise UnsuitableLinkError(
                f"PilotAidedML takes the data to be circular, but those of {link.waveform.label} are real; "
                "use MatchingPursuit on the pilots, or known data."
            )
        points = self._points() if self.decisions else None
        gaussian = self._gaussian_model(link, layout, search.box)
        warn_if_ambiguous(search, layout.pilots)
        grid, parts = PilotGrid.of(search, layout), []
        cost = max(model.size, grid.grid.size // 4, 128) * (1 if isinstance(gaussian, Unitary) else 8)
        for part in tracked(batches(len(frames), cost, 2**16), "search"):
            observed = _scaled(frames[part], noise_power)
            if isinstance(gaussian, Unitary):
                fit = fit_one(grid, gaussian, observed)
            else:
                fit = fit_several(grid, gaussian, observed, count)
            if points is not None:
                fit = _decide(search, gaussian, observed, fit, points)
            coords, gains = strongest_first(fit.coords, fit.gains * observed.scale[:, None])
            plausible = energy(observed.frames) > gammaincinv(model.size, _RARE) * observed.noise
            parts.append(Paths(coords, gains, fit.converged & plausible))
        return in_si(model, search.box, parts, shape)

    def _gaussian_model(self, link: Link, layout: FrameMoments, box: Array) -> Unitary | GaussianModel:
        model, unitary = model_of(link), Unitary.probe(link, layout, box) if self.n_targets == 1 else None
        try:
            return unitary or Dense(model, layout, box, self.n_targets)
        except checks.SizeLimitError:
            if not Solvers.choose(model, dense_fits=False, dense_is_quick=False).iterative:
                raise
            return Probed(model, layout, self.n_targets)

    def _missed(self, link: Link, known: GroundTruth) -> Array | None:
        """Estimates from decisions maximise no one likelihood."""
        if self.decisions or self.frame is None or known.found.gains is None:
            return None
        model, rows = model_of(link), np.arange(len(known.symbols))
        box, layout = (
            model.units.box(self.window),
            layout_of("PilotAidedML", self.frame, model, known.symbols),
        )
        if not layout.data_power.any():
            return truth_fits_better(model, box, known, rows)
        truth, missed = known.truth.strongest(self.n_targets, box), np.zeros(len(rows), bool)
        if not (PilotGrid.of(Search(model, box), layout).ambiguous or len(model.delay_jumps(*box[:, 0]))):
            rows = rows[off_peak(model, known.found.coords, truth.coords)]
        if len(rows):
            gaussian = self._gaussian_model(link, layout, box)
            received = _scaled(known.received(rows), self.with_noise_power(known.noise_power)._noise())

            def log_likelihood(paths: Paths) -> Array:
                gains = np.nan_to_num(paths.gains[rows]) / received.scale[:, None]
                return gaussian.log_likelihood(received, Paths(np.nan_to_num(paths.coords[rows]), gains))

            found, true = log_likelihood(known.found), log_likelihood(truth)
            missed[rows] = true > found + TIE + (
                10 * gaussian.rounding if isinstance(gaussian, GaussianModel) else 0
            )
        return missed

    def _points(self) -> Array:
        source = self.frame.source if isinstance(self.frame, PilotFrame) else self.frame
        if not isinstance(source, Constellation):
            raise UnsuitableLinkError(
                f"decisions=True needs data from a constellation, but they come from {checks.show(source)}; "
                "give the PilotFrame a source such as PSK(4), or pass decisions=False."
            )
        return source.points


def _scaled(frames: Array, noise_power: float) -> Received:
    deviation = np.sqrt(noise_power)
    scale = np.maximum(np.hypot.reduce(np.abs(frames), axis=1) / np.sqrt(frames.shape[1]), deviation)
    return Received(frames / scale[:, None], np.maximum((deviation / scale) ** 2, _LEAST_NOISE), scale)


def _fit_known(search: Search, frames: Array, sent: Array, count: int) -> Paths:
    parts = [fit_targets(search, batch, count) for batch in search.batches(frames, sent)]
    return Paths(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _nearest(layout: FrameMoments, data: Data, points: Array) -> Array:
    """The frames sent, if each data symbol is the point nearest to its unbiased estimate."""
    unbiased = (data.mean / np.maximum(data.share, 1e-12)).ravel()
    parts = batches(len(unbiased), len(points))
    index = np.concatenate([power(unbiased[part, None] - points).argmin(axis=1) for part in parts])
    return layout.pilots + np.sqrt(layout.data_power) * points[index].reshape(data.mean.shape)


def _decide(
    search: Search, gaussian: Unitary | GaussianModel, received: Received, fit: Paths, points: Array
) -> Paths:
    """Decide and estimate in turn, for as long as a frame's decisions change."""
    moving, count = np.arange(len(fit.gains)), fit.gains.shape[1]
    sent = np.zeros((len(moving), gaussian.model.sent_size), complex)
    for _ in range(_DECISION_ROUNDS):
        data = gaussian.data(received.take(moving), fit.coords[moving], fit.gains[moving])
        decided = _nearest(gaussian.layout, data, points)
        changed = (decided != sent[moving]).any(axis=1)
        sent[moving], moving = decided, moving[changed]
        if not len(moving):
            break
        for kept, new in zip(
            fit, _fit_known(search, received.frames[moving], sent[moving], count), strict=True
        ):
            kept[moving] = new
    return fit
