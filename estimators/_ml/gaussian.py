"""The search for targets when a frame holds pilots and unknown data, which are modelled as Gaussian.

One target in a unitary channel has a fast likelihood of its own, in `unitary.py`. Every other case adapts a
`GaussianModel` to the search for several targets of `_search/targets.py`. Each evaluation is then costly, so
the fit to the pilots alone is tried first, and the full search runs only where that fit is in doubt.
"""

import attrs
import numpy as np

from estimators._base.estimator import Paths
from estimators._ml.dense import Dense
from estimators._ml.frames import Received
from estimators._ml.gaussian_model import GaussianModel, QuadraticModel
from estimators._ml.posterior import Parameters
from estimators._ml.probed import Probed
from estimators._ml.starts import SIGNIFICANT, PilotGrid, first_targets, next_targets
from estimators._ml.unitary import LogLikelihood, Unitary
from estimators._search.grid import Starts
from estimators._search.least_squares import LeastSquares
from estimators._search.newton import Local, Objective, Peak
from estimators._search.targets import Likelihood, can_be_confused, find_targets, grow, refine
from waveforms._core import Array, SlowConvergenceError, tracked

# A climb ends when its next step promises fewer nats than this. Ranking fits needs less accuracy than
# reporting one.
_ROUGH_RISE = 1.0
_FINE_RISE = 1e-2
# The last step of a climb is not checked, so it must be shorter than so many cells.
_MAX_LAST_STEP = 0.25
# Near the threshold SNR the average information is a poor curvature, and a climb zigzags. The gradient's
# change is then the better guide, over steps of up to so many cells. This is for one target alone: with
# several, it raised the RMSE of a weak one by 3%.
_QUADRATIC_LENGTH = 0.1
# With fewer data-free samples than this per complex unknown, a wrong fit leaves no trace in the residual.
_MIN_REDUNDANCY = 4
# A move of so many cells in delay crosses a trench, and stays on the peak that the trench cuts.
_ACROSS_TRENCH = 0.25


def fit_one(pilot_grid: PilotGrid, unitary: Unitary, received: Received) -> Paths:
    """Find the one target of each frame in a unitary channel."""
    search = pilot_grid.search
    frames, points = first_targets(unitary, pilot_grid, received, 1)
    starts = Starts(frames, points[:, :-2])  # this likelihood fits neither the phase nor the noise
    _, peak = search.best(unitary.objective(received, _FINE_RISE), starts)
    coords = peak.point[:, None, :-1] * search.cell
    return Paths(coords, unitary.gains(received, peak.point), peak.converged)


def fit_several(pilot_grid: PilotGrid, gaussian: GaussianModel, received: Received, count: int) -> Paths:
    """Find the `count` targets of each frame, in any channel.

    Where matrices are slow, they are kept for the frames that a climb without them leaves in doubt.
    """
    probed = Probed.instead_of(gaussian, count) if isinstance(gaussian, Dense) else None
    if probed is None or pilot_grid.ambiguous:
        return _fit(pilot_grid, gaussian, received, count)
    likelihood = GaussianData(pilot_grid, probed, received, count)
    try:
        peak, doubtful = _climb_from_pilots(likelihood)
    except SlowConvergenceError:
        return _fit(pilot_grid, gaussian, received, count)
    fit = likelihood.paths(peak)
    doubtful = np.union1d(doubtful, np.flatnonzero(~peak.converged))
    if len(doubtful):
        fit.put(doubtful, _fit(pilot_grid, gaussian, received.take(doubtful), count))
    return fit


def _fit(pilot_grid: PilotGrid, gaussian: GaussianModel, received: Received, count: int) -> Paths:
    """Find the targets with this one way of evaluating the likelihood."""
    likelihood = GaussianData(pilot_grid, gaussian, received, count)
    if likelihood.ambiguous:
        peak, _ = find_targets(likelihood, count)
    else:
        peak, doubtful = _climb_from_pilots(likelihood)
        if len(doubtful):
            searched = _full_search(GaussianData(pilot_grid, gaussian, received.take(doubtful), count))
            is_better = searched.value > peak.value[doubtful] - 10 * gaussian.rounding
            peak.put(doubtful[is_better], searched.take(is_better))
    return likelihood.paths(peak)


def _climb_from_pilots(likelihood: "GaussianData") -> tuple[Peak, Array]:
    """Return the peak that each frame's pilots lead to, and the frames that may have a higher one."""
    frames = np.arange(likelihood.n_frames)
    peak = refine(likelihood, likelihood.fit_pilots(frames, likelihood.count), likelihood.count)
    return peak, frames[~likelihood.is_certain(Starts(frames, peak.point))]


def _full_search(likelihood: "GaussianData") -> Peak:
    """Search every frame. Without a beam search, a fit that leaves an echo counts as not converged."""
    peak, _ = find_targets(likelihood, likelihood.count)
    if not likelihood.beam_widths:
        fits = Starts(np.arange(likelihood.n_frames), peak.point)
        peak.converged[likelihood.leaves_an_echo(fits, likelihood.count)] = False
    return peak


class GaussianData(Likelihood):
    """The log-likelihood of y ~ CN(H·p, H·diag(w)·Hᴴ + N0·I), for the search for `count` targets.

    Its points are those of `Parameters`. A rough fit may raise the noise power, to cover missing targets.

    Attributes
    ----------
    ambiguous : bool
        Whether the pilots locate a target so badly that the search must not rely on them.
    best_expansions : dict of int to QuadraticModel
        For each frame, the expansion at its most likely complete fit so far. The tests of a fit read it.
    """

    first_width = 2
    margin = SIGNIFICANT

    def __init__(
        self, pilot_grid: PilotGrid, gaussian: GaussianModel, received: Received, count: int
    ) -> None:
        self.pilot_grid = pilot_grid
        self.search = pilot_grid.search
        self.gaussian = gaussian
        self.received = received
        self.observed = gaussian.observe(received)
        self.n_frames = len(received.frames)
        self.count = count
        self.ambiguous = pilot_grid.ambiguous
        self.best_expansions: dict[int, QuadraticModel] = {}
        if not isinstance(gaussian, Dense):  # a large frame's peaks stand out, and each step is costly
            self.first_width = 1
            self.beam_widths = ()
            self.ambiguous = False

    def fit_pilots(self, frames: Array, count: int) -> Starts:
        """Fit `count` echoes of the pilots to these frames by least squares, treating the data as noise."""
        pilots = np.tile(self.gaussian.layout.pilots, (len(frames), 1))
        batch = self.search.batch(self.received.frames[frames], pilots)
        least_squares = LeastSquares(self.search, batch.echoes, batch.observed)
        rows = np.arange(len(frames))
        goal = least_squares.objective(count, rough=True)
        targets = self.search.climb(goal, *grow(least_squares, rows, count, 1)).point
        gains, _, _ = least_squares.fit(Starts(rows, targets))
        return Starts(frames, Parameters.with_gains(targets, gains * batch.gain_scale[:, None]).point)

    def paths(self, peak: Peak) -> Paths:
        """Return the targets at each frame's `peak`."""
        fit = Parameters.at(peak.point, self.gaussian.n_coords)
        return Paths(self.search.coords(fit.targets), fit.gains, peak.converged)

    def is_certain(self, fits: Starts) -> Array:
        """Return where no other fit is needed: the targets are strong and distinct, and leave no echo."""
        evidence = np.array([self.best_expansions[frame].evidence for frame in fits.frames])
        # Noise alone gives an evidence of about the logarithm of the number of grid points.
        stands_out = evidence > np.log(self.pilot_grid.grid.size) + 2 * SIGNIFICANT
        is_doubtful = self.may_be_local(fits, self.count) | self.leaves_an_echo(fits, self.count)
        return stands_out & ~is_doubtful

    def objective(self, count: int, *, rough: bool) -> Objective:
        # The amplitudes and phases are free. The excess noise is positive, and zero unless the fit is rough.
        limits = np.full((2, 2 * count + 1), [[-np.inf], [np.inf]])
        limits[0, -1] = 0
        if not rough:
            limits[1, -1] = 0
        rise = _ROUGH_RISE if rough else _FINE_RISE
        rounding = max(rise / 10, self.gaussian.rounding)
        enough = max(rise, rounding / 10)
        # This damping keeps the unchecked last step short where the likelihood is flat.
        damping = 2 * enough / _MAX_LAST_STEP**2

        def evaluate(frames: Array, points: Array) -> Local:
            expansions = []
            for part in tracked(self.gaussian.batches(len(frames)), "likelihood"):
                fit = Parameters.at(points[part], self.gaussian.n_coords)
                expansions.append(self.gaussian.expand(self.observed, frames[part], fit))
            expansion = QuadraticModel(*map(np.concatenate, zip(*expansions, strict=True)))
            if not rough:
                self._keep_best(frames, expansion)
            value, gradient, curvature, _ = expansion
            return Local(value, gradient, curvature + damping * np.eye(points.shape[1]))

        goal = LogLikelihood(evaluate, exact=False, enough=enough, rounding=rounding, limits=limits)
        return attrs.evolve(goal, quadratic_length=_QUADRATIC_LENGTH) if self.count == 1 else goal

    def _keep_best(self, frames: Array, expansion: QuadraticModel) -> None:
        """Store each row of `expansion` in `best_expansions`, unless its frame has a more likely one."""
        for row, frame in enumerate(frames):
            best = self.best_expansions.get(frame)
            if best is None or expansion.value[row] >= best.value:
                self.best_expansions[frame] = QuadraticModel(*(field[row].copy() for field in expansion))

    def additions(self, fits: Starts, count: int, width: int) -> Starts:
        if count == 0:
            return self._first_targets(fits.frames, width)
        frames = []
        points = []
        for part in tracked(self.gaussian.batches(len(fits.frames)), "next target"):
            fit = Parameters.at(fits.points[part], self.gaussian.n_coords)
            proposals, rises = next_targets(
                self.gaussian, self.pilot_grid.grid, self.observed, fits.frames[part], fit, width
            )
            # The narrower the beam, the larger the share of the best rise that another proposal must promise.
            is_kept = rises >= np.minimum(rises[:, :1] / width, rises[:, :1] - SIGNIFICANT)
            points.append(proposals[is_kept])
            frames.append(fits.frames[part].repeat(is_kept.sum(axis=1)))
        return Starts(np.concatenate(frames), np.concatenate(points))

    def _first_targets(self, frames: Array, width: int) -> Starts:
        """Propose the first target of each frame. A frame too large for matrices uses its pilots alone."""
        if not isinstance(self.gaussian, Dense):
            return self.fit_pilots(frames, 1)
        is_first_pass = width == self.first_width
        rows, points = first_targets(
            self.gaussian, self.pilot_grid, self.received.take(frames), self.count, width, quick=is_first_pass
        )
        return Starts(frames[rows], points)

    def moves(self, fits: Starts, count: int) -> Starts:
        """Move each target to either side, where the likelihood has peaks too close for a map to show."""
        distances = np.zeros(self.gaussian.n_coords)  # in cells
        if self.ambiguous:
            # Where H is nearly singular, as at half a sample of delay in a band-limited channel, a narrow
            # trench cuts a broad peak in two.
            distances[0] = _ACROSS_TRENCH
        model = self.search.model
        if count > 1:
            # Targets of about the same delay and Doppler are coherent, and several sets of angles then fit
            # almost equally well. So each also moves by one cell in angle, which is a beam's width.
            distances[model.columns([name for name in model.spatial if name != "distance"])] = 1
        distances = np.tile(distances, count)
        n_columns = fits.points.shape[1]
        is_moved = distances > 0
        steps = np.eye(len(distances), n_columns)[is_moved] * distances[is_moved, None]
        steps = np.vstack([steps, -steps])
        return Starts(fits.frames.repeat(len(steps)), (fits.points[:, None] + steps).reshape(-1, n_columns))

    def may_be_local(self, fits: Starts, count: int) -> Array:
        layout = self.gaussian.layout
        n_free_of_data = self.search.model.size - np.count_nonzero(layout.carries_data)
        n_complex_unknowns = count * (1 + self.gaussian.n_coords / 2)
        if self.ambiguous or n_free_of_data < _MIN_REDUNDANCY * n_complex_unknowns:
            return np.ones(len(fits.frames), bool)
        fit = Parameters.at(fits.points, self.gaussian.n_coords)
        echoes = self.search.model.echoes(np.tile(layout.pilots, (len(fits.frames), 1)))
        by_target = [echoes.echo(*coords.T) for coords in self.search.coords(fit.targets).swapaxes(0, 1)]
        return can_be_confused(np.stack(by_target, axis=1), fit.gains)

    def leaves_an_echo(self, fits: Starts, count: int) -> Array:
        """Test whether a noise power above N0 would be far more likely, by the score test.

        Each of `fits` must be the most likely fit of its frame so far.
        """
        is_significant = []
        for frame in fits.frames:
            expansion = self.best_expansions[frame]
            score = max(expansion.gradient[-1], 0)
            is_significant.append(score**2 > 2 * SIGNIFICANT * expansion.curvature[-1, -1])
        return np.array(is_significant)
