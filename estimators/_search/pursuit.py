"""Several targets: add them one at a time, and refine all together after each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators._search.climb import best_of
from estimators._search.grid import Grid
from estimators._search.likelihood import fit_gains, objective
from estimators._search.newton import Summit
from estimators._search.search import Search
from estimators._search.spread import Needs
from waveforms._core import Array, Echoes, batches, energy, normalised_power, power

_NEAR = 1.5  # cells


def residual(search: Search, echoes: Echoes, observed: Array, summit: Summit) -> Array:
    """The frames less their fitted echoes."""
    gains, each = fit_gains(echoes, observed, search.positions(summit))
    return observed - (gains[:, None] @ each)[:, 0]


def add_target(
    search: Search, echoes: Echoes, observed: Array, summit: Summit, new: Summit, slack: float = 0.0
) -> Summit:
    """The joint maximum with the target `new` added to those of `summit`. `slack` is as for `Objective`.

    An early target may have settled between two true ones, or on the sum of their sidelobes. So each
    is then searched for again over the whole window with the others removed, and the result is kept
    where it explains more.
    """
    joint = search.polish(echoes, observed, np.hstack([summit.point, new.point]), slack)
    frames, count = np.arange(len(observed)), joint.point.shape[1] // len(search.cell)
    if slack:  # a later fit will look again, so only a last target with a near neighbour needs it now
        points = joint.point.reshape(len(frames), count, -1)
        frames = frames[np.abs(points[:, :-1] - points[:, -1:]).max(axis=2).min(axis=1) < _NEAR]
    for _ in range(2 * count + 1):
        if not len(frames):
            break
        now = joint.point[frames].reshape(len(frames), count, -1)
        again = _each_again(search, echoes.take(frames), observed[frames], now)
        which, targets = np.nonzero(np.abs(again - now).max(axis=2) > 1e-3)
        if not len(which):
            break
        starts, index = now[which], frames[which]
        starts[np.arange(len(which)), targets] = again[which, targets]
        other = search.polish(echoes.take(index), observed[index], starts.reshape(len(which), -1), slack)
        best = best_of(index, other.value)
        before = joint.value[index[best]]
        best = best[other.value[best] > before + 1e-12 + slack * np.clip(-before, 0, 1)]
        frames = index[best]
        joint.put(frames, other.take(best))
    return joint


class Alone(NamedTuple):
    """Rows of one target each: its frame with the others removed, and that `look`'s `values` on `grid`.

    `explained` is the energy of the target's own fitted echo.
    """

    frames: Array
    targets: Array
    needs: Needs
    looks: Array
    explained: Array
    grid: Grid
    values: Array


def alone(search: Search, echoes: Echoes, observed: Array, points: Array) -> Iterator[Alone]:
    """Each of `points` (frames, K, D), in cells, as if it were the only target."""
    gains, each = fit_gains(echoes, observed, points * search.cell)
    left, explained = observed - (gains[:, None] @ each)[:, 0], power(gains) * energy(each)
    for group in search.needs(echoes):
        some, grid = echoes.take(group.index), Grid.covering(search.model, search.box, group.divisions)
        for part in batches(
            points.shape[1], len(group.frames) * max(search.model.size, grid.size // 8), 2**18
        ):
            looks = left[group.index, None] + gains[group.index, part, None] * each[group.index, part]
            products, energies = some.survey(looks, *grid.axes)
            values = normalised_power(products, energies[:, None]).reshape(-1, *products.shape[2:])
            rows, targets = np.divmod(np.arange(len(values)), looks.shape[1])
            index = group.frames[rows], targets + part.start
            yield Alone(
                *index, group.take(rows), looks.reshape(len(rows), -1), explained[index], grid, values
            )


def _each_again(search: Search, echoes: Echoes, observed: Array, points: Array) -> Array:
    """For each of `points`, the best place once the other targets are removed."""
    again = points.copy()
    for each in alone(search, echoes, observed, points):
        index, goal = (
            (each.frames, each.targets),
            objective(echoes.take(each.frames), each.looks, search.cell),
        )
        held = Summit(
            points[index], np.log(np.maximum(each.explained, 1e-300)), np.ones(len(each.looks), bool)
        )
        again[index] = search.highest(goal, each.grid, each.values, each.needs, held).point
    return again


def strongest_first(positions: Array, gains: Array) -> tuple[Array, Array]:
    """Positions (frames, K, D) and gains (frames, K) in order of falling |gain|."""
    order = np.argsort(-np.abs(gains), axis=1, kind="stable")
    return np.take_along_axis(positions, order[..., None], axis=1), np.take_along_axis(gains, order, axis=1)
