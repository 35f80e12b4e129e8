"""Where to climb the Gaussian likelihood from: a first target, and the next one for a scene."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from estimators._ml.dense import Dense
from estimators._ml.frames import Heard
from estimators._ml.posterior import NOISE_UNIT, Scene
from estimators._ml.unitary import Levels, Unitary
from estimators._search.grid import Grid
from waveforms._core import Array, batches, energy, power, tracked

_KEPT = 0.7  # of the pilots' correlation, at the grid point nearest to its peak
_DEVIATIONS = 2.5  # of the data and noise in that correlation
_BEAM_LOSS = 0.25  # the share of the signal that a beam on the grid may miss


class Starts(NamedTuple):
    """`points` to climb from, and the frame that each belongs to."""

    frames: Array
    points: Array


def first_targets(
    link: Unitary | Dense, grid: Grid, heard: Heard, unfitted: float, count: int, behind: float
) -> Starts:
    """Up to `count` scenes of one target a frame: peaks of the likelihood that a unitary channel would have.

    The share `unfitted` of the signal is taken for noise, which widens the peaks to the grid's step.
    A peak is kept if it is at most the share `behind` of the best one's rise below that.
    Points are skipped only where the pilots alone rule them out, data and noise notwithstanding.
    """
    model, layout, frames = link.model, link.layout, len(heard.frames)
    total, floor = energy(heard.frames), model.size * heard.noise
    signal = np.maximum(total - floor, 0.05 * floor) / np.sum(power(layout.pilots) + layout.data_power)
    amplitude, noise = np.sqrt((1 - unfitted) * signal), heard.noise + unfitted * signal
    echoes = model.echoes(np.tile(layout.pilots, (frames, 1)))
    alone = np.sqrt(echoes.scan(echoes.project(heard.frames), *grid.axes)).reshape(frames, -1)
    leak = np.sqrt(signal * layout.data_power.max() + heard.noise)
    possible = alone >= (_KEPT * alone.max(axis=1) - _DEVIATIONS * leak)[:, None]
    levels, norms, shape = Levels(layout), np.ones(grid.size), tuple(map(len, grid.axes))
    values, phases, evidence = found = np.full((3, *alone.shape), -np.inf)
    wanted = np.flatnonzero(possible.any(axis=0))
    positions = grid.positions(np.array(np.unravel_index(wanted, shape)))
    for point, position in tracked(zip(wanted, positions, strict=True), "map"):
        some = np.flatnonzero(possible[:, point])
        undone = link.undo(heard.frames[some], position[None])
        found[:, some, point] = levels.profile(undone, amplitude[some], noise[some])
        norms[point] = undone.norm
    best = np.arange(frames), values.argmax(axis=1)
    missed = _BEAM_LOSS * signal * (model.size > model.sent_size) * model.sent_size / noise
    least = values[best] - np.maximum(behind * evidence[best], 0) - missed - 2
    chosen = _peaks(values.reshape(frames, *shape), count) & (values >= least[:, None])
    if isinstance(link, Dense):  # far from unitary, the pilots alone may be the better guide
        guess = np.arange(frames), alone.argmax(axis=1)
        chosen[guess] |= ~_around(chosen.reshape(frames, *shape)).reshape(frames, -1)[guess]
    own, spot = np.nonzero(chosen)
    places = grid.positions(np.array(np.unravel_index(spot, shape))) / model.cell
    excess = np.log1p(unfitted * signal * model.sent_size / model.size / heard.noise) / NOISE_UNIT
    rest = (amplitude[own] / norms[spot], phases[own, spot], excess[own])
    return Starts(own, np.column_stack([places, *rest]))


def next_targets(link: Dense, grid: Grid, heard: Heard, frame: int, scene: Scene) -> tuple[Array, Array]:
    """Points that add one target to `scene`, and the rise in nats that each promises, highest first.

    This is the score test for a new gain. Beside the pilots' echo it sees the data's, which are
    correlated with those of the targets already there.
    """
    now = link.posterior(heard, frame, scene)
    pull = now.pull()
    flat, scores = link.flat(pull), np.zeros(tuple(map(len, grid.axes)), complex)
    for part in batches(len(flat), grid.size, 2**20):
        scores += link.probes.take(part).rough(flat[part], *grid.axes)[0].sum(axis=0)
    strength = power(scores)[None]
    index = np.array(
        np.nonzero(_peaks(strength, 6).reshape(strength.shape) & (strength >= 0.15 * strength.max()))
    )
    places = grid.interpolate(strength, index) / link.model.cell
    symbols, echoes = now.symbols[:, None], (link.echo(place).astype(pull.dtype) for place in places)
    slopes, carried = zip(*((np.vdot(echo, pull), symbols @ echo) for echo in echoes), strict=True)
    information = now.metric(np.concatenate(carried, axis=1)).diagonal().real + 1e-9
    gains = np.array(slopes) / information
    points = [
        np.concatenate(
            [scene.places, place, scene.amplitudes, [abs(gain)], scene.phases, [turn], scene.excess]
        )
        for place, gain, turn in zip(places, gains, np.angle(gains) / (2 * np.pi), strict=True)
    ]
    rises = power(gains) * information
    order = np.argsort(-rises, kind="stable")
    return np.array(points)[order], rises[order]


def _around(values: Array) -> Array:
    """The highest of each grid point and its neighbours, frame by frame."""
    return ndimage.maximum_filter(values, (1, *[3] * (values.ndim - 1)), mode="nearest")


def _peaks(values: Array, count: int) -> Array:
    """A flat mask of the `count` highest local maxima of each frame's `values`."""
    heights = np.where(values >= _around(values), values, -np.inf).reshape(len(values), -1)
    chosen = np.zeros(heights.shape, bool)
    np.put_along_axis(chosen, np.argsort(-heights, axis=1, kind="stable")[:, :count], True, axis=1)
    return chosen & np.isfinite(heights)
