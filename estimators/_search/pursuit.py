"""Several targets: add them one at a time, and refine all together after each."""

import numpy as np

from estimators._search.likelihood import fit_gains
from estimators._search.newton import Summit
from estimators._search.search import Search
from waveforms._core import Array, Echoes

_MAX_ROUNDS = 3


def residual(
    search: Search, echoes: Echoes, observed: Array, summit: Summit, keep: int | None = None
) -> Array:
    """The frames less their fitted echoes, but for that of target `keep`."""
    gains, each = fit_gains(echoes, observed, search.positions(summit))
    if keep is not None:
        gains[:, keep] = 0
    return observed - (gains[:, None] @ each)[:, 0]


def add_target(search: Search, echoes: Echoes, observed: Array, summit: Summit, new: Summit) -> Summit:
    """The joint maximum with the target `new` added to those of `summit`.

    An early target may have settled between two true ones, or on the sum of their sidelobes. So each
    is then searched for again over the whole window with the others removed, and the result is kept
    where it explains more.
    """
    joint = search.polish(echoes, observed, np.hstack([summit.point, new.point]))
    width, frames = len(search.cell), np.arange(len(observed))
    for _ in range(_MAX_ROUNDS):
        improved = np.zeros(len(observed), bool)
        for k in range(joint.point.shape[1] // width):
            some, now, columns = echoes.take(frames), joint.take(frames), slice(k * width, (k + 1) * width)
            again = search.strongest(some, residual(search, some, observed[frames], now, keep=k)).point
            moved = np.abs(again - now.point[:, columns]).max(axis=1) > 1e-3
            if moved.any():
                now.point[:, columns], index = again, frames[moved]
                other = search.polish(echoes.take(index), observed[index], now.point[moved])
                better = other.value > joint.value[index] + 1e-12
                joint.put(index[better], other.take(better))
                improved[index[better]] = True
        frames = np.flatnonzero(improved)
        if not len(frames):
            break
    return joint


def strongest_first(positions: Array, gains: Array) -> tuple[Array, Array]:
    """Positions (frames, K, D) and gains (frames, K) in order of falling |gain|."""
    order = np.argsort(-np.abs(gains), axis=1, kind="stable")
    return np.take_along_axis(positions, order[..., None], axis=1), np.take_along_axis(gains, order, axis=1)
