"""Maximum likelihood from a frame's pilots, with its data unknown.

The data are modelled as Gaussian, so that the likelihood has a closed form (Kay 1993). It is the model of the
bound with unknown data. Three classes evaluate it, and the first that applies is used: `Unitary` for one
target in a unitary channel, `Dense` for a frame that fits in matrices, and `Probed` for a larger one. In
between, where matrices fit but are slow, `Probed` goes first and leaves only the doubtful frames to `Dense`.
For one target in many frames of a nearly unitary channel, `Decoupled` is a quicker form of `Dense`.
"""

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from estimators._base.estimator import Estimate, GroundTruth, Paths, UnsuitableLinkError, in_si
from estimators._ml.decoupled import Decoupled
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
    result_shape,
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

# The noise is at least this share of a frame's power. With less, rounding would hide the likelihood's slope.
_MIN_NOISE = 1e-9
# `noise_power` is doubted if noise alone would give so weak a frame with less than this probability.
_IMPLAUSIBLE = 1e-9
# Decisions can cycle, so their rounds need a limit.
_MAX_DECISION_ROUNDS = 6
_USAGE = Usage(
    "PilotAidedML",
    (*ECHO_PARTS, "impairments"),  # impairments are in the samples, and no estimator undoes them
    reasons={"clutter": "PilotAidedML cannot whiten the echo of unknown data"},
)


@attrs.frozen
class PilotAidedML(KnownNoiseEstimator):
    """The maximum-likelihood estimator of the targets, for known pilots and unknown data.

    It finds the targets in `window` that make the received frame y ~ CN(Hp, H·diag(w)·Hᴴ + N0·I) most likely.
    Here p holds the pilots, w holds the power of the data, and H is the channel matrix of all targets.
    Pass `frame.pilots` as the `symbols` of `estimate`. If the symbols include data, those are not read.

    The likelihood is exact in a small frame, and for one target in a unitary channel. Otherwise its traces
    are estimated from seeded random probes, which raises the RMSE by about 1% at most. A frame is small if
    the channel mixes no more than a few hundred of its data symbols.

    Parameters
    ----------
    window : SearchWindow
        The region to search. An `AmbiguityWarning` says if it is too wide for the pilots.
    frame : SymbolSource, optional
        The frame that was sent, usually a `PilotFrame`. If it is left out, `MonteCarlo(data="unknown")`
        supplies it.
    noise_power : float or "known", default "known"
        The noise power N0 per sample. `MonteCarlo` replaces "known" by the true value. A frame that is far
        weaker than this noise is marked as not converged.
    n_targets : int, default 1
        The number of targets, at most 16. With more than one, the results have a last axis, on which the
        strongest target comes first.
    decisions : bool, default False
        Whether to go on to decide the data and estimate as if they were known, until the decisions stop
        changing. The frame's `source` must then be a constellation.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import PilotAidedML, SearchWindow
    >>> from waveforms import OFDM, CyclicChannel, Link, PilotFrame, Target
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> frame = PilotFrame.comb(link.waveform, spacing=4)
    >>> x = link.random_symbols(np.random.default_rng(1), source=frame)
    >>> ml = PilotAidedML(SearchWindow(delay=(0, 4e-6), doppler=(-2e4, 2e4)), frame=frame, noise_power=1e-8)
    >>> estimate = ml.estimate(link, link.echo(x, Target(delay=1.31e-6, doppler=12e3)), frame.pilots)
    >>> print(f"{estimate.delay * 1e6:.4f} µs, {estimate.doppler:.0f} Hz")
    1.3100 µs, 12000 Hz
    """

    n_targets: int = attrs.field(
        default=1, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    decisions: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        if self.frame is None:
            raise UnsuitableLinkError(
                'PilotAidedML has frame=None; pass the PilotFrame sent, or data="unknown" in a study.'
            )
        _USAGE.check_link(link, UnsuitableLinkError)
        noise_power = self._noise()
        check_target_count("n_targets", self.n_targets, model)
        frames, sent, batch_shape = self._pair(model, received, symbols)
        layout = layout_of("PilotAidedML", self.frame, model, sent)
        search = Search(model, model.units.region(self.window))
        shape = result_shape(batch_shape, self.n_targets)

        if not layout.data_power.any():
            warn_if_ambiguous(search, layout.pilots)
            return in_si(model, search.window, [_fit_known(search, frames, sent, self.n_targets)], shape)
        if model.real_symbols:
            raise UnsuitableLinkError(
                f"PilotAidedML takes the data to be circular, but those of {link.waveform.label} are real; "
                "use MatchingPursuit on the pilots, or known data."
            )
        constellation_points = self._constellation_points() if self.decisions else None
        gaussian = self._gaussian_model(link, layout, search.box, len(frames))
        warn_if_ambiguous(search, layout.pilots)
        pilot_grid = PilotGrid.of(search, layout)

        cost_per_frame = max(model.size, pilot_grid.grid.size // 4, 128)
        if not isinstance(gaussian, Unitary):
            cost_per_frame *= 8
        parts = []
        for part in tracked(batches(len(frames), cost_per_frame, 2**16), "search"):
            scaled = _scale_frames(frames[part], noise_power)
            if isinstance(gaussian, Unitary):
                fit = fit_one(pilot_grid, gaussian, scaled)
            else:
                fit = fit_several(pilot_grid, gaussian, scaled, self.n_targets)
            if constellation_points is not None:
                fit = _refit_with_decisions(search, gaussian, scaled, fit, constellation_points)
            coords, gains = strongest_first(fit.coords, fit.gains * scaled.scale[:, None])
            # The energy of noise alone, over N0, has a gamma distribution.
            is_plausible = energy(scaled.frames) > gammaincinv(model.size, _IMPLAUSIBLE) * scaled.noise
            parts.append(Paths(coords, gains, fit.converged & is_plausible))
        return in_si(model, search.window, parts, shape)

    def _gaussian_model(
        self, link: Link, layout: FrameMoments, box: Array, n_frames: int
    ) -> Unitary | GaussianModel:
        """Choose how to evaluate the likelihood of so many frames in the window `box`."""
        model = model_of(link)
        if self.n_targets == 1:
            unitary = Unitary.probe(link, layout, box)
            if unitary is not None:
                return unitary
        try:
            dense = Dense(model, layout, box, self.n_targets)
        except checks.SizeLimitError:
            if not Solvers.choose(model, dense_fits=False, dense_is_quick=False).iterative:
                raise
            return Probed(model, layout, box, self.n_targets)
        if self.n_targets > 1 or Probed.instead_of(dense, 1):
            return dense
        return Decoupled.instead_of(dense, n_frames) or dense

    def _missed(self, link: Link, known: GroundTruth) -> Array | None:
        # An estimate from decisions does not maximise any single likelihood.
        if self.decisions or self.frame is None or known.found.gains is None:
            return None
        model = model_of(link)
        box = model.units.box(self.window)
        layout = layout_of("PilotAidedML", self.frame, model, known.symbols)
        rows = np.arange(len(known.symbols))
        if not layout.data_power.any():
            return truth_fits_better(model, box, known, rows)

        truth = known.truth.strongest(self.n_targets, box)
        missed = np.zeros(len(rows), bool)
        is_ambiguous = PilotGrid.of(Search(model, box), layout).ambiguous
        if not is_ambiguous and not len(model.delay_jumps(*box[:, 0])):
            # The search ends on top of a smooth peak, so it can only have missed if the truth is on another.
            rows = rows[off_peak(model, known.found.coords, truth.coords)]
        if not len(rows):
            return missed

        gaussian = self._gaussian_model(link, layout, box, len(rows))
        received = _scale_frames(known.received(rows), self.with_noise_power(known.noise_power)._noise())

        def log_likelihood(paths: Paths) -> Array:
            gains = np.nan_to_num(paths.gains[rows]) / received.scale[:, None]
            return gaussian.log_likelihood(received, Paths(np.nan_to_num(paths.coords[rows]), gains))

        rounding = gaussian.rounding if isinstance(gaussian, GaussianModel) else 0
        to_beat = log_likelihood(known.found) + TIE + 10 * rounding
        missed[rows] = log_likelihood(truth) > to_beat
        return missed

    def _constellation_points(self) -> Array:
        """Return the points among which the data are decided."""
        source = self.frame.source if isinstance(self.frame, PilotFrame) else self.frame
        if not isinstance(source, Constellation):
            raise UnsuitableLinkError(
                f"decisions=True needs data from a constellation, but they come from {checks.show(source)}; "
                "give the PilotFrame a source such as PSK(4), or pass decisions=False."
            )
        return source.points


def _scale_frames(frames: Array, noise_power: float) -> Received:
    """Divide each flat frame by its RMS amplitude, or by that of the noise if this is larger."""
    noise_amplitude = np.sqrt(noise_power)
    rms = np.hypot.reduce(np.abs(frames), axis=1) / np.sqrt(frames.shape[1])
    scale = np.maximum(rms, noise_amplitude)
    return Received(frames / scale[:, None], np.maximum((noise_amplitude / scale) ** 2, _MIN_NOISE), scale)


def _fit_known(search: Search, frames: Array, sent: Array, count: int) -> Paths:
    """Fit `count` targets to flat `frames` whose symbols `sent` are all known."""
    return Paths.concatenate([fit_targets(search, batch, count) for batch in search.batches(frames, sent)])


def _decide_symbols(layout: FrameMoments, data: Data, points: Array) -> Array:
    """Return the frames that were sent, if each data symbol is the point nearest to its unbiased estimate."""
    unbiased = (data.mean / np.maximum(data.share, 1e-12)).ravel()
    parts = batches(len(unbiased), len(points))
    nearest = np.concatenate([power(unbiased[part, None] - points).argmin(axis=1) for part in parts])
    return layout.pilots + np.sqrt(layout.data_power) * points[nearest].reshape(data.mean.shape)


def _refit_with_decisions(
    search: Search, gaussian: Unitary | GaussianModel, received: Received, fit: Paths, points: Array
) -> Paths:
    """Decide the data and estimate the targets in turn, for as long as a frame's decisions change."""
    n_frames, n_targets = fit.gains.shape
    changing = np.arange(n_frames)
    sent = np.zeros((n_frames, gaussian.model.sent_size), complex)
    for _ in range(_MAX_DECISION_ROUNDS):
        data = gaussian.data(received.take(changing), fit.coords[changing], fit.gains[changing])
        decided = _decide_symbols(gaussian.layout, data, points)
        has_changed = (decided != sent[changing]).any(axis=1)
        sent[changing] = decided
        changing = changing[has_changed]
        if not len(changing):
            break
        fit.put(changing, _fit_known(search, received.frames[changing], sent[changing], n_targets))
    return fit
