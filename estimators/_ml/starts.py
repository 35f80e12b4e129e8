"""Where to climb the Gaussian likelihood from: a first target, and the next target of a fit.

The exact likelihood is too costly to evaluate on a whole grid. So the first target comes from a map of the
likelihood that a unitary channel would have, and each further one from a map of the score test for its gain.
"""

from typing import NamedTuple

import numpy as np

from estimators._ml.dense import Dense
from estimators._ml.frames import FrameMoments, Received
from estimators._ml.gaussian_model import GaussianModel
from estimators._ml.posterior import NOISE_UNIT, Parameters
from estimators._ml.unitary import PowerLevels, Profile, Unitary
from estimators._search.grid import Grid, Starts, best_of, highest_maxima, local_maxima
from estimators._search.search import Search
from estimators._search.spread import BROAD_PEAK
from waveforms._core import Array, batches, energy, power, tracked

SIGNIFICANT = 6.0  # nats, which is a likelihood ratio of 400
# The grid point nearest to the peak keeps at least this share of the pilots' correlation.
_KEPT_CORRELATION = 0.7
# The data and the noise may lower that correlation by so many standard deviations.
_MAX_DEVIATIONS = 2.5
# A target at a grid point leaves about this share of the signal unfitted, and more if there are others.
_UNFITTED_WITH_ONE_TARGET = 0.1
_UNFITTED_WITH_MORE_TARGETS = 0.5
# A second peak above this share of the power of the pilots' main lobe is a fringe.
_FRINGE_LEVEL = 0.25
# At most so many peaks are climbed per frame, because noise alone can give a large window thousands.
_MAX_PEAKS = 64


class PilotGrid(NamedTuple):
    """The grid that a frame's pilots need.

    Attributes
    ----------
    search : Search
        The window and the link.
    grid : Grid
        The grid over that window.
    ambiguous : bool
        Whether the pilots locate a target badly: their peak is broad or has fringes, or most of their energy
        is under data.
    """

    search: Search
    grid: Grid
    ambiguous: bool

    @classmethod
    def of(cls, search: Search, layout: FrameMoments) -> "PilotGrid":
        """Choose the grid for the pilots of `layout`, and judge whether they are ambiguous."""
        echoes = search.model.echoes(layout.pilots[None] / np.linalg.norm(layout.pilots))
        group = next(search.frame_groups(echoes))
        grid = search.whole_grid(group.divisions)
        has_fringes = False
        if search.has_fringes(group):
            central_echo = echoes.echo(*search.box.mean(axis=0)[:, None])
            maps = echoes.likelihood(central_echo, *grid.axes, accuracy="rough")
            has_fringes = local_maxima(maps, maps > _FRINGE_LEVEL * maps.max()).shape[1] > 1
        pilot_powers = power(layout.pilots)
        is_under_data = pilot_powers[layout.carries_data].sum() > pilot_powers.sum() / 2
        is_broad = group.sharpness[0] < BROAD_PEAK
        return cls(search, grid, bool(has_fringes or is_under_data or is_broad))


def first_targets(
    gaussian: Unitary | Dense,
    pilot_grid: PilotGrid,
    received: Received,
    count: int,
    width: int = _MAX_PEAKS,
    *,
    quick: bool = True,
) -> Starts:
    """Propose starts for the first of `count` targets in each frame.

    They are the highest peaks of the likelihood that a unitary channel would have. What a grid point leaves
    of the signal is treated as noise, which widens the peaks to the grid's step.

    Parameters
    ----------
    gaussian : Unitary or Dense
        The likelihood, which can invert the channel.
    pilot_grid : PilotGrid
        The grid to search.
    received : Received
        The flat frames.
    count : int
        The number of targets that the frames hold.
    width : int
        The number of peaks to take from each frame's map.
    quick : bool
        Whether to skip the peaks that rise less than half as far as the best.

    Returns
    -------
    Starts
        Points of `Parameters` with one target.
    """
    model = gaussian.model
    layout = gaussian.layout
    grid = pilot_grid.grid
    n_frames = len(received.frames)

    # The power of the gain follows from the frame's energy above the noise.
    noise_energy = model.size * received.noise
    signal_energy = np.maximum(energy(received.frames) - noise_energy, 0.05 * noise_energy)
    gain_power = signal_energy / np.sum(power(layout.pilots) + layout.data_power)
    unfitted = _UNFITTED_WITH_MORE_TARGETS if count > 1 else _UNFITTED_WITH_ONE_TARGET
    amplitude = np.sqrt((1 - unfitted) * gain_power)
    noise = received.noise + unfitted * gain_power

    # The correlation with the pilots is cheap. It rules out the points that data and noise cannot explain.
    echoes = model.echoes(np.tile(layout.pilots, (n_frames, 1)))
    pilot_maps = np.sqrt(echoes.likelihood(echoes.project(received.frames), *grid.axes, accuracy="rough"))
    pilot_maps = pilot_grid.search.in_window(grid, pilot_maps).reshape(n_frames, -1)
    deviation = np.sqrt(gain_power * layout.data_power.max() + received.noise)
    floor = _KEPT_CORRELATION * pilot_maps.max(axis=1) - _MAX_DEVIATIONS * deviation
    possible = pilot_maps >= floor[:, None]

    (maps, phases, evidence), norms = _unitary_maps(gaussian, grid, received, possible, amplitude, noise)
    best = (np.arange(n_frames), maps.argmax(axis=1))
    candidates = possible
    if quick:
        candidates = maps >= (maps[best] - np.abs(evidence[best]) / 2)[:, None]
    chosen = [_highest_peaks(grid, maps, candidates, width)]
    if isinstance(gaussian, Dense):  # in a channel far from unitary, the pilots alone may be the better guide
        chosen.append(_highest_peaks(grid, pilot_maps, possible, 1 if quick else width))
    if count == 1:  # a plateau of the map can hide several peaks of the exact likelihood
        frames, grid_points = np.nonzero(maps >= maps[best][:, None] - SIGNIFICANT)
        highest = best_of(frames, maps[frames, grid_points], 2 * width)
        chosen.append((frames[highest], grid_points[highest]))

    frames, grid_points = np.unique(np.hstack(chosen), axis=1)
    targets = _coords_of(grid, grid_points) / model.units.cell
    amplitudes = amplitude[frames] / norms[grid_points]
    excess_noise = (
        np.log1p(unfitted * gain_power * model.sent_size / model.size / received.noise) / NOISE_UNIT
    )
    points = np.column_stack([targets, amplitudes, phases[frames, grid_points], excess_noise[frames]])
    return Starts(frames, points)


def _unitary_maps(
    gaussian: Unitary | Dense, grid: Grid, received: Received, possible: Array, amplitude: Array, noise: Array
) -> tuple[Profile, Array]:
    """Evaluate the likelihood of a unitary channel where the mask `possible` (frames, grid points) is True.

    Returns a `Profile` of that shape, which is −∞ elsewhere, and the channel's norm at each grid point.
    """
    levels = PowerLevels(gaussian.layout)
    profiles = np.full((3, *possible.shape), -np.inf)
    norms = np.ones(grid.size)
    grid_points = np.flatnonzero(possible.any(axis=0))
    for grid_point, coord in tracked(zip(grid_points, _coords_of(grid, grid_points), strict=True), "map"):
        frames = np.flatnonzero(possible[:, grid_point])
        equalised = gaussian.undo(received.frames[frames], coord[None])
        profiles[:, frames, grid_point] = levels.profile(equalised, amplitude[frames], noise[frames])
        norms[grid_point] = equalised.norm
    return Profile(*profiles), norms


def next_targets(
    gaussian: GaussianModel, grid: Grid, received: Received, frames: Array, fit: Parameters, count: int
) -> tuple[Array, Array]:
    """Propose up to `count` points that add one target to each of a batch of fits.

    The proposals are the peaks of the score test for a new gain. That test sees the echo of the pilots, and
    also the echo of the data, which is correlated with those of the targets already fitted.

    Returns the points (fits, proposals, columns), and the rise in nats that each promises, highest first. The
    rise is −∞ where a fit has fewer proposals than the others.
    """
    cell = gaussian.model.units.cell
    posterior = gaussian.posterior(received, frames, fit)
    echo_gradient = posterior.echo_gradient()
    n_fits = len(frames)

    # The score of a new target is the correlation of its echoes with the gradient, summed over the probes.
    by_probe = gaussian.join_blocks(echo_gradient).swapaxes(0, 1)
    score_maps = np.zeros((n_fits, *grid.shape), complex)
    for part in batches(len(by_probe), score_maps.size, 2**20):
        maps = posterior.probes.take(part).correlate(by_probe[part], *grid.axes, accuracy="rough")
        score_maps += maps.products.sum(axis=0)
    strength = power(score_maps)
    rows, ranks, positions = highest_maxima(strength, 3 * count)  # the score alone ranks them only roughly
    coords = np.tile(grid.coords(positions[:, :1]), (n_fits, ranks.max() + 1, 1))
    coords[rows, ranks] = grid.interpolate(strength, np.vstack([rows, positions]))

    # One Newton step from a gain of zero gives each candidate's gain and its rise.
    conjugate_gradient = echo_gradient.conj().reshape(n_fits, -1, 1)
    scores = []
    expected_echoes = []
    for candidates in coords.swapaxes(0, 1):
        echoes = gaussian.probe_echoes(posterior, candidates)
        scores.append((echoes.reshape(n_fits, 1, -1) @ conjugate_gradient)[:, 0].conj())
        expected_echoes.append(posterior.probe_weights[:, :, None] @ echoes)
    gram = gaussian.metric(posterior, np.concatenate(expected_echoes, axis=2))
    information = np.einsum("fcc->fc", gram).real + 1e-9
    gains = np.hstack(scores) / information
    rises = np.full(gains.shape, -np.inf)
    rises[rows, ranks] = (power(gains) * information)[rows, ranks]

    best = np.arange(n_fits)[:, None], np.argsort(-rises, axis=1, kind="stable")[:, :count]
    added = Parameters.with_gains(coords[best] / cell, gains[best][..., None])
    kept = Parameters(*(field[:, None].repeat(best[1].shape[1], axis=1) for field in fit))
    extended = Parameters(
        np.dstack([kept.targets, added.targets]),
        np.dstack([kept.amplitudes, added.amplitudes]),
        np.dstack([kept.phases, added.phases]),
        kept.excess_noise,
    )
    return extended.point, rises[best]


def _coords_of(grid: Grid, grid_points: Array) -> Array:
    """Return the coordinates (n, D) of the grid's points with these flat indices."""
    return grid.coords(np.array(np.unravel_index(grid_points, grid.shape)))


def _highest_peaks(grid: Grid, flat_maps: Array, among: Array, count: int) -> tuple[Array, Array]:
    """Return the frames and flat indices of each map's `count` highest local maxima in the mask `among`."""
    frames, _, positions = highest_maxima(flat_maps.reshape(len(flat_maps), *grid.shape), count, among)
    return frames, np.ravel_multi_index(tuple(positions), grid.shape)
