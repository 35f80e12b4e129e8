"""Where to climb the Gaussian likelihood from: a first target, and the next one for a fit."""

from typing import NamedTuple

import numpy as np

from estimators._ml.dense import Dense
from estimators._ml.frames import FrameMoments, Received
from estimators._ml.gaussian_model import GaussianModel
from estimators._ml.posterior import NOISE_UNIT, Parameters
from estimators._ml.unitary import Levels, Unitary
from estimators._search.grid import Grid, Starts, best_of, highest_maxima, local_maxima
from estimators._search.search import Search
from estimators._search.spread import BROAD_PEAK
from waveforms._core import Array, batches, energy, power, tracked

SIGNIFICANT = 6.0  # nats: a likelihood ratio of 400
_KEPT = 0.7  # of the pilots' correlation, at the grid point nearest to its peak
_DEVIATIONS = 2.5  # of the data and noise in that correlation
_UNFITTED = 0.1, 0.5  # of the signal, at a grid point: with one target, and with further ones to come
_FRINGE = 0.25  # of the power of the pilots' main lobe
_MOST = 64  # peaks to climb in one frame: noise alone can give a large window thousands


class PilotGrid(NamedTuple):
    """The `grid` that the pilots need in the window of `search`.

    `ambiguous` ones place a target badly: they are broad, they have fringes, or data lie on most of them.
    """

    search: Search
    grid: Grid
    ambiguous: bool

    @classmethod
    def of(cls, search: Search, layout: FrameMoments) -> "PilotGrid":
        echoes, energies = (
            search.model.echoes(layout.pilots[None] / np.linalg.norm(layout.pilots)),
            power(layout.pilots),
        )
        sampling = next(search.sampling(echoes))
        grid, fringes = Grid.covering(search.model, search.box, sampling.divisions), False
        if sampling.divisions.max() > 1:
            values = echoes.likelihood(
                echoes.echo(*search.box.mean(axis=0)[:, None]), *grid.axes, accuracy="rough"
            )
            fringes = local_maxima(values, values > _FRINGE * values.max()).shape[1] > 1
        covered = energies[layout.data_power > layout.data_power.mean() / 10].sum() > energies.sum() / 2
        return cls(search, grid, bool(fringes or covered or sampling.sharpness[0] < BROAD_PEAK))


def first_targets(
    link: Unitary | Dense,
    pilots: PilotGrid,
    received: Received,
    count: int,
    width: int = _MOST,
    *,
    quick: bool = True,
) -> Starts:
    """The first of `count` targets: `width` peaks of the likelihood that a unitary channel would have.

    What a grid point leaves of the signal is taken for noise, which widens the peaks to the grid's step.
    Points are skipped only where the pilots alone rule them out, data and noise notwithstanding. To be
    `quick`, so are peaks that rise less than half as far as the best.
    """
    unfitted = _UNFITTED[count > 1]
    model, grid, layout, frames = link.model, pilots.grid, link.layout, len(received.frames)
    total, floor = energy(received.frames), model.size * received.noise
    signal = np.maximum(total - floor, 0.05 * floor) / np.sum(power(layout.pilots) + layout.data_power)
    amplitude, noise = np.sqrt((1 - unfitted) * signal), received.noise + unfitted * signal
    echoes = model.echoes(np.tile(layout.pilots, (frames, 1)))
    alone = np.sqrt(echoes.likelihood(echoes.project(received.frames), *grid.axes, accuracy="rough")).reshape(
        frames, -1
    )
    leak = np.sqrt(signal * layout.data_power.max() + received.noise)
    possible = alone >= (_KEPT * alone.max(axis=1) - _DEVIATIONS * leak)[:, None]
    levels, norms, shape = Levels(layout), np.ones(grid.size), tuple(map(len, grid.axes))
    values, phases, evidence = found = np.full((3, *alone.shape), -np.inf)
    wanted = np.flatnonzero(possible.any(axis=0))
    coords = grid.coords(np.array(np.unravel_index(wanted, shape)))
    for point, coord in tracked(zip(wanted, coords, strict=True), "map"):
        some = np.flatnonzero(possible[:, point])
        undone = link.undo(received.frames[some], coord[None])
        found[:, some, point] = levels.profile(undone, amplitude[some], noise[some])
        norms[point] = undone.norm
    best = np.arange(frames), values.argmax(axis=1)
    near = values >= (values[best] - np.abs(evidence[best]) / 2)[:, None]
    chosen = [_highest(values.reshape(frames, *shape), near if quick else possible, width)]
    if isinstance(link, Dense):  # far from unitary, the pilots alone may be the better guide
        chosen.append(_highest(alone.reshape(frames, *shape), possible, 1 if quick else width))
    if count == 1:  # a plateau of this map can hide several peaks of the likelihood itself
        own, spot = np.nonzero(values >= values[best][:, None] - SIGNIFICANT)
        top = best_of(own, values[own, spot], 2 * width)
        chosen.append((own[top], spot[top]))
    own, spot = np.unique(np.hstack(chosen), axis=1)
    places = grid.coords(np.array(np.unravel_index(spot, shape))) / model.units.cell
    excess = np.log1p(unfitted * signal * model.sent_size / model.size / received.noise) / NOISE_UNIT
    rest = (amplitude[own] / norms[spot], phases[own, spot], excess[own])
    return Starts(own, np.column_stack([places, *rest]))


def next_targets(
    link: GaussianModel, grid: Grid, received: Received, frame: int, fit: Parameters, count: int
) -> tuple[Array, Array]:
    """Points that add one target to `fit`, and the rise in nats that each promises, highest first.

    This is the score test for a new gain. Beside the pilots' echo it sees the data's, which are
    correlated with those of the targets already there.
    """
    now = link.posterior(received, frame, fit)
    pull = now.pull()
    flat, scores = link.flat(pull), np.zeros(tuple(map(len, grid.axes)), complex)
    for part in batches(len(flat), grid.size, 2**20):
        maps = now.probes.take(part).correlate(flat[part, None], *grid.axes, accuracy="rough")
        scores += maps.products[:, 0].sum(axis=0)
    strength = power(scores)[None]
    own, _, index = highest_maxima(strength, 3 * count)  # the score alone ranks them only roughly
    places = grid.interpolate(strength, np.vstack([own, index])) / link.model.units.cell
    symbols, coords = now.symbols[:, None], (places * link.model.units.cell)[..., None]
    echoes = (link.by_block(now.probes.echo(*coord)).astype(pull.dtype) for coord in coords)
    slopes, carried = zip(*((np.vdot(echo, pull), symbols @ echo) for echo in echoes), strict=True)
    information = now.covariance.metric(np.concatenate(carried, axis=1)).diagonal().real + 1e-9
    gains = np.array(slopes) / information
    points = [
        np.concatenate([fit.places, place, fit.amplitudes, [abs(gain)], fit.phases, [turn], fit.excess])
        for place, gain, turn in zip(places, gains, np.angle(gains) / (2 * np.pi), strict=True)
    ]
    rises = power(gains) * information
    order = np.argsort(-rises, kind="stable")[:count]
    return np.array(points)[order], rises[order]


def _highest(values: Array, among: Array, count: int) -> tuple[Array, Array]:
    """The frames and flat indices of each frame's `count` highest local maxima `among` some points."""
    frames, _, index = highest_maxima(values, count, among)
    return frames, np.ravel_multi_index(tuple(index), values.shape[1:])
