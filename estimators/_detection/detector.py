"""Detection of an unknown number of targets, by a sequence of likelihood ratio tests.

The strongest peak of the residual is tested against noise. If it passes, it joins the targets, all of them
are refined together by maximum likelihood, and the new residual is searched. The first peak that fails ends
the sequence. `noise` holds the tests, and `false_alarm` their probabilities (Adler and Taylor, 2007).
"""

from functools import partial
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, GroundTruth, Paths, in_si
from estimators._detection.decoys import Decoys, decoys_for
from estimators._detection.extent import WindowGeometry, WindowVolumes
from estimators._detection.marcum import FLUCTUATIONS
from estimators._detection.noise import (
    ROUNDING,
    Candidate,
    EstimatedNoise,
    KnownNoise,
    next_candidate,
    with_decoy_noise,
)
from estimators._detection.probability import DetectionModel
from estimators._ml.maximum_likelihood import (
    MAX_TARGETS,
    check_target_count,
    truth_fits_better,
    with_channel,
)
from estimators._search.grid import Starts
from estimators._search.least_squares import LeastSquares, strongest_first
from estimators._search.search import Batch, Search
from estimators._search.targets import can_be_confused, refine, search_again
from estimators._search.uniqueness import warn_if_ambiguous
from estimators._search.whitening import fit_in_clutter
from waveforms import Channel, Link, SymbolSource, Target
from waveforms._core import (
    ECHO_PARTS,
    Array,
    SearchWindow,
    Source,
    Usage,
    as_window,
    checks,
    clutter_of,
    energy,
    model_of,
)

# A peak with this fraction of the strongest echo's energy is far above what a rough fit leaves of that echo.
_OBVIOUS = 0.1
_CLOSED_FORM = Usage(
    "the probability of detection",
    (*ECHO_PARTS, "clutter"),
    reasons={"impairments": "the closed form holds for ideal hardware alone (MonteCarlo simulates any)"},
)


def _as_noise_power(value: Any) -> float | str:
    if isinstance(value, str):
        return checks.choice("noise_power", value, ("estimated", "known"))
    return checks.positive("noise_power", value)


@attrs.frozen
class Detector(Estimator):
    """Maximum likelihood that also decides how many targets there are.

    The results have a last axis of `max_targets` slots, strongest first. `Estimate.detected` marks
    the slots in use, and the others hold NaN. Any clutter of the link is whitened first. The threshold comes
    from the expected Euler characteristic of the likelihood over the window (Adler and Taylor, 2007).

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate to search.
    false_alarm : float, default 0.01
        The probability per frame that noise alone gives a detection anywhere in the window.
    max_targets : int, default 4
        The largest number of targets to report per frame.
    noise_power : float, "estimated" or "known", default "estimated"
        The noise power N0 per sample. With "estimated" it is estimated from each frame. `MonteCarlo`
        replaces "known" with the true value.
    channel : Channel, optional
        The channel to assume, if it is not the link's own.
    frame : SymbolSource, optional
        The frame that was sent, if `symbols` are only its pilots. The noise is then estimated where the
        pilots' echoes lie, so that the data do not count as noise. `MonteCarlo(data="unknown")` supplies it.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Detector, SearchWindow
    >>> from waveforms import OFDM, Link, Target
    >>> link = Link(OFDM(n_subcarriers=32, n_symbols=4, sample_rate=1e6, prefix_length=4))
    >>> x = link.random_symbols(np.random.default_rng(0))
    >>> y = link.echo(x, [Target(delay=0.5e-6), Target(delay=3.2e-6, gain=0.5)])
    >>> window = SearchWindow(delay=(0, 4e-6), doppler=(-5e3, 5e3))
    >>> estimate = Detector(window, noise_power=0.01).estimate(link, y, x)
    >>> print(np.round(estimate.delay[estimate.detected] * 1e6, 2))
    [0.5 3.2]
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    false_alarm: float = attrs.field(
        default=1e-2, kw_only=True, validator=checks.field(checks.real, 1e-100, 0.5)
    )
    max_targets: int = attrs.field(
        default=4, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    noise_power: float | str = attrs.field(default="estimated", kw_only=True, converter=_as_noise_power)
    channel: Channel | None = attrs.field(
        default=None,
        kw_only=True,
        validator=attrs.validators.optional(checks.field(checks.instance, Channel, "CyclicChannel()")),
    )
    frame: SymbolSource | None = attrs.field(
        default=None,
        kw_only=True,
        validator=attrs.validators.optional(checks.field(checks.instance, SymbolSource, "a PilotFrame")),
    )

    def with_frame(self, frame: SymbolSource) -> Self:
        return attrs.evolve(self, frame=frame) if self.frame is None else self

    def with_noise_power(self, noise_power: float) -> Self:
        return attrs.evolve(self, noise_power=noise_power) if self.noise_power == "known" else self

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        if self.noise_power == "known":
            raise ValueError(
                "noise_power='known' works only inside MonteCarlo; pass the power, or 'estimated'."
            )
        link = with_channel(link, self.channel)
        model = model_of(link)
        check_target_count("max_targets", self.max_targets, model)
        observed, sent, shape = model.shapes.pair(received, symbols)
        search = Search(model, model.units.region(self.window))
        warn_if_ambiguous(search, sent[0])
        geometry = WindowGeometry(search, self.false_alarm)
        clutter = clutter_of(link)
        estimates_white_noise = self.noise_power == "estimated" and clutter is None
        decoys = decoys_for(search, self.frame) if estimates_white_noise else None
        fit = partial(self._fit, search, geometry=geometry, decoys=decoys)
        if clutter is None:
            paths = [fit(batch) for batch in search.batches(observed, sent)]
        else:
            noise_power = None if isinstance(self.noise_power, str) else self.noise_power
            paths = fit_in_clutter(search, clutter, observed, sent, fit, noise_power)
        return in_si(model, search.window, paths, (*shape, self.max_targets), detecting=True)

    def detection_probability(
        self,
        link: Link,
        target: Target,
        *,
        snr_db: ArrayLike,
        fluctuation: str = "steady",
        symbols: Source | None = None,
        seed: int = 0,
    ) -> Array:
        """Compute the probability that this detector finds a single target in a frame, in closed form.

        For a steady target of integrated SNR S it is Marcum's function Q_{1 + d/2}(√(2S), √(2T)). T is the
        detector's own threshold, and d is the number of coordinates that it searches. S includes the gain of
        the arrays, and the loss to clutter. Estimating the noise turns the χ² distribution into an F
        distribution. The result predicts the `detection_rate` of `MonteCarlo` to within 0.05.

        Parameters
        ----------
        link : Link
            The link. It may have clutter, but no impairments.
        target : Target
            The target. Outside the window its probability is 0.
        snr_db : float or array_like
            The mean SNR per sample in dB, as for `Link.receive`.
        fluctuation : {"steady", "swerling1", "swerling2", "swerling3", "swerling4"}
            How the target's power varies (Swerling, 1960). It is constant within a frame, which is one
            coherent look, so 2 equals 1, and 4 equals 3.
        symbols : SymbolSource or array_like, optional
            The source or the frame that the link sends. The default is the detector's `frame`, of which it
            knows only the pilots, or else the waveform's own source.
        seed : int
            The seed of the random frames over which the probability is averaged.

        Returns
        -------
        ndarray
            The probability, in the shape of `snr_db`.

        Examples
        --------
        >>> from waveforms import OFDM, CyclicChannel
        >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4), CyclicChannel())
        >>> detector = Detector(SearchWindow(delay=(0, 4e-6), doppler=(-2e4, 2e4)))
        >>> detector.detection_probability(link, Target(delay=2e-6), snr_db=[-12, -9, -6]).round(2)
        array([0.13, 0.47, 0.93])
        """
        _CLOSED_FORM.check_link(link)
        checks.instance("target", target, Target, "Target(delay=68e-9)")
        checks.choice("fluctuation", fluctuation, FLUCTUATIONS)
        snrs = checks.snr(snr_db)
        model = model_of(link)
        model.units.require_measured(target, "The target")
        statistics = self._statistics(link, symbols, seed)
        if not statistics.known.any():
            raise ValueError(
                f"The detector knows none of the symbols, with frame={checks.show(self.frame)}; pass a frame "
                "with pilots, or leave it out if the data are known."
            )
        place = np.array([[getattr(target, name) for name in model.names]])
        if not snrs.size or not statistics.contains(place)[0]:
            return np.zeros(snrs.shape)[()]
        warn_if_ambiguous(Search(model, statistics.region), statistics.known[0])
        coord = model.units.nearest(place)[0]
        probabilities = statistics.of_target(coord, abs(target.gain), snrs.ravel(), fluctuation)
        return probabilities.reshape(snrs.shape)[()]

    def _statistics(self, link: Link, symbols: Source | None, seed: int) -> DetectionModel:
        """Return the statistics of this detector's test, on a `link` that sends `symbols`."""
        if self.channel is not None and self.channel != link.channel:
            raise ValueError(
                f"The detector assumes channel={checks.show(self.channel)}, which is not the link's, so no "
                "closed form holds; leave it out, or simulate it with MonteCarlo."
            )
        is_the_frame = isinstance(symbols, SymbolSource) and symbols == self.frame
        if self.frame is not None and symbols is not None and not is_the_frame:
            raise ValueError(
                f"symbols={checks.show(symbols)} is not the detector's frame, which says what is sent; leave "
                "out one of them."
            )
        check_target_count("max_targets", self.max_targets, model_of(link))
        source = model_of(link).streams.source(symbols)
        seed = checks.integer("seed", seed)
        return DetectionModel(
            link, self.window, self.false_alarm, self.max_targets, self.noise_power, self.frame, source, seed
        )

    def _missed(self, link: Link, known: GroundTruth) -> Array:
        model = model_of(with_channel(link, self.channel))
        return truth_fits_better(model, model.units.box(self.window), known, np.arange(len(known.symbols)))

    def _fit(self, search: Search, batch: Batch, geometry: WindowGeometry, decoys: Decoys | None) -> Paths:
        """Detect greedily, and again with the beam search where sidelobes may have been taken for targets."""
        test = self._test(search, batch, geometry, decoys)
        paths = _Detection(search, batch, test, decoys, self.max_targets, beam=False).run()
        doubtful = _doubtful_frames(search, batch, paths)
        if len(doubtful):
            subset = Batch(
                batch.echoes.take(doubtful),
                batch.observed[doubtful],
                batch.gain_scale[doubtful],
                batch.received_norm[doubtful],
            )
            test = self._test(search, subset, geometry, decoys)
            paths.put(doubtful, _Detection(search, subset, test, decoys, self.max_targets, beam=True).run())
        return paths

    def _test(
        self, search: Search, batch: Batch, geometry: WindowGeometry, decoys: Decoys | None
    ) -> EstimatedNoise | KnownNoise:
        """Return the test that suits `noise_power`, for the frames of `batch`."""
        extent = WindowVolumes(geometry, batch.echoes)
        if isinstance(self.noise_power, str):
            return EstimatedNoise(extent, batch, search, decoys)
        return KnownNoise(extent, batch, self.noise_power)


def _doubtful_frames(search: Search, batch: Batch, paths: Paths) -> Array:
    """Return the frames with high sidelobes whose targets can be confused, or leave an echo unexplained."""
    likelihood = LeastSquares(search, batch.echoes, batch.observed)
    counts = np.isfinite(paths.gains).sum(axis=1)
    doubtful = likelihood.has_sidelobes(np.arange(len(counts))) & (counts > 1)
    for count in np.unique(counts[doubtful]):
        frames = np.flatnonzero(doubtful & (counts == count))
        points = paths.coords[frames, :count] / search.cell
        fits = Starts(frames, points.reshape(len(frames), -1))
        gains, target_echoes, _ = likelihood.fit(fits)
        doubtful[frames] = can_be_confused(target_echoes, gains) | likelihood.leaves_an_echo(fits, count)
    return np.flatnonzero(doubtful)


class _Detection:
    """One pass over a batch, which adds a target to each frame for as long as the next one passes `test`.

    With `beam`, a fit that leaves an echo unexplained is searched again with the slower beam search.
    """

    def __init__(
        self,
        search: Search,
        batch: Batch,
        test: EstimatedNoise | KnownNoise,
        decoys: Decoys | None,
        max_targets: int,
        *,
        beam: bool,
    ) -> None:
        self.search = search
        self.batch = batch
        self.test = test
        self.decoys = decoys
        self.max_targets = max_targets
        self.beam = beam
        self.likelihood = LeastSquares(search, batch.echoes, batch.observed)
        self.first_peak = search.strongest(batch.echoes, batch.observed)
        n_frames = len(batch.observed)
        self.paths = Paths(
            coords=np.full((n_frames, max_targets, len(search.cell)), np.nan),
            gains=np.full((n_frames, max_targets), np.nan, complex),
            converged=np.ones(n_frames, bool),
        )

    def run(self) -> Paths:
        """Return the targets of every frame, strongest first, with NaN in the unused slots."""
        n_frames = len(self.batch.observed)
        no_points = np.empty((n_frames, 0))
        first = Candidate(np.arange(n_frames), 0, no_points, energy(self.batch.observed), self.first_peak)
        fits, _ = self._accept(with_decoy_noise(self.likelihood, first, self.decoys))
        for n_fitted in range(1, self.max_targets):
            if len(fits.frames):
                fits = self._add_target(fits, n_fitted)
        if len(fits.frames):
            self._refine_and_record(fits, self.max_targets)
        return self.paths

    def _add_target(self, fits: Starts, n_fitted: int) -> Starts:
        """Return the fits that gain one more target. The other frames have their final result recorded."""
        obvious = Starts(fits.frames[:0], np.empty((0, (n_fitted + 1) * len(self.search.cell))))
        if n_fitted > 2 and not self.beam:
            # Refining many targets is costly, and an obvious peak needs only a rough fit of those before it.
            rough = self.search.climb(self.likelihood.objective(n_fitted, rough=True), *fits).point
            candidate = next_candidate(self.likelihood, Starts(fits.frames, rough), n_fitted, self.decoys)
            strongest_energy = np.exp(self.first_peak.value[fits.frames])
            obvious, passed = self._accept(candidate, candidate.explained > _OBVIOUS * strongest_energy)
            fits = Starts(fits.frames[~passed], rough[~passed])
            if not len(fits.frames):
                return obvious
        refined = self._refine_and_record(fits, n_fitted)
        others, _ = self._accept(next_candidate(self.likelihood, refined, n_fitted, self.decoys))
        frames = np.concatenate([obvious.frames, others.frames])
        return Starts(frames, np.concatenate([obvious.points, others.points]))

    def _accept(self, candidate: Candidate, eligible: Array | bool = True) -> tuple[Starts, Array]:
        """Test the candidate where it is `eligible`. Return the fits that gain it, and a mask of them."""
        passed = eligible & (candidate.explained > ROUNDING)
        if passed.any():
            passed[passed] = self.test.passes(candidate.take(passed))
        return Starts(candidate.frames[passed], candidate.all_points[passed]), passed

    def _refine_and_record(self, fits: Starts, n_fitted: int) -> Starts:
        """Refine `fits` of `n_fitted` targets together, and record them as their frames' results."""
        likelihood = self.likelihood.take(fits.frames)
        rows = np.arange(len(fits.frames))
        if n_fitted == 1:
            peak = self.first_peak.take(fits.frames)
        else:
            peak = refine(likelihood, Starts(rows, fits.points), n_fitted)
            if self.beam:
                unexplained = rows[likelihood.leaves_an_echo(Starts(rows, peak.point), n_fitted)]
                likelihood.mark_unconverged(peak, search_again(likelihood, unexplained, peak, n_fitted))
        gains, _, _ = likelihood.fit(Starts(rows, peak.point))
        gains = gains * self.batch.gain_scale[fits.frames, None]
        coords, gains = strongest_first(self.search.coords(peak.point), gains)
        self.paths.coords[fits.frames, :n_fitted] = coords
        self.paths.gains[fits.frames, :n_fitted] = gains
        self.paths.converged[fits.frames] = peak.converged
        return Starts(fits.frames, peak.point)
