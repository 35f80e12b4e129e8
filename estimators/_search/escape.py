"""Out of a wrong combination of peaks, where no one target can move alone.

With high fringes or close targets, a greedy fit can settle beside the truth, and what it leaves still
holds an echo. Each target then tries its rival peaks while the others give way. The best few outcomes
are tried in turn, better or not, since two targets may both have to move.
"""

import numpy as np

from estimators._search.climb import best_of
from estimators._search.likelihood import fit_gains, objective
from estimators._search.newton import Summit
from estimators._search.pursuit import alone
from estimators._search.search import Search
from waveforms._core import Array, Echoes, batches, energy, gram, power, tracked

_CHANCE = 1e-3  # that noise alone is taken for an echo
_ROUNDING = 1e-13  # of a frame's energy: what a right fit leaves without noise
_ALIKE = 0.1  # the squared correlation from which two echoes can mislead each other
_RIVAL = 0.2  # of a target's own peak
_MOVES, _KEPT, _ROUNDS, _PATIENCE = 24, 4, 10, 3
_SLACK = 1e-3


def escape(search: Search, echoes: Echoes, observed: Array, summit: Summit) -> Summit:
    """`summit`, or a better fit of as many targets.

    A frame with fringes whose best fit still leaves an echo has not converged: there may be a better one.
    """
    frames = _at_risk(search, echoes, observed, summit)
    frames = (
        frames[_holds_an_echo(search, echoes.take(frames), observed[frames], summit.take(frames))]
        if len(frames)
        else frames
    )
    for part in tracked(batches(len(frames), observed.shape[1] * _MOVES * _KEPT, 2**20), "search"):
        index = frames[part]
        summit.put(index, _wander(search, echoes.take(index), observed[index], summit.take(index)))
    for group in search.needs(echoes.take(frames)) if len(frames) else ():
        if group.divisions.max() > 1:
            index = frames[group.frames]
            summit.converged[index] &= ~_holds_an_echo(
                search, echoes.take(index), observed[index], summit.take(index)
            )
    return summit


def _at_risk(search: Search, echoes: Echoes, observed: Array, summit: Summit) -> Array:
    """The frames that are unevenly spread, or whose fitted echoes are alike."""
    inner = power(gram(fit_gains(echoes, observed, search.positions(summit))[1]))
    own = np.sqrt(np.einsum("fkk->fk", inner))
    risky = np.triu(inner > _ALIKE * own[:, :, None] * own[:, None], 1).any(axis=(1, 2))
    for group in search.needs(echoes):
        risky[group.frames] |= group.slopes < 1
    return np.flatnonzero(risky)


def _holds_an_echo(search: Search, echoes: Echoes, observed: Array, summit: Summit) -> Array:
    """Whether one more target would explain too much of what the fit leaves for that to be noise.

    The fitted targets may give way to it, so only its part across their echoes and derivatives counts.
    """
    jets = echoes.jets(search.positions(summit))
    basis = np.linalg.qr(jets.reshape(len(jets), -1, jets.shape[-1]).swapaxes(1, 2))[0]
    left = observed - (basis @ (basis.conj().swapaxes(1, 2) @ observed[..., None]))[..., 0]
    products, energies = echoes.correlate(left, *search.grid.axes)
    across = np.broadcast_to(energies, products.shape).copy()
    for row in np.moveaxis(basis, 2, 0):
        across -= power(echoes.products(np.ascontiguousarray(row), *search.grid.axes))
    top = (
        (power(products) / np.maximum(across, 1e-10 * energies.max() + 1e-100))
        .reshape(len(left), -1)
        .max(axis=1)
    )
    level = np.log(10 * search.grid.size / _CHANCE) / max(left.shape[1] - basis.shape[2] - 1, 1)
    return (top > -np.expm1(-level) * energy(left)) & (energy(left) > _ROUNDING)


def _wander(search: Search, echoes: Echoes, observed: Array, best: Summit) -> Summit:
    frames, points = np.arange(len(observed)), best.point.copy()
    seen, idle = _marks(frames, best.value), np.zeros(len(observed), int)
    for _ in range(_ROUNDS):
        parents, starts = _moves(search, echoes.take(frames), observed[frames], points)
        frames = frames[parents]
        if not len(frames):
            break
        goal = objective(echoes, observed, search.cell, starts.shape[1] // len(search.cell), _SLACK)
        found = search.climb(goal, frames, starts)
        top = best_of(frames, found.value)
        top = top[found.value[top] > best.value[frames[top]] * (1 - _SLACK)]
        idle += 1
        if len(top):
            better = frames[top]
            some, heard = echoes.take(better), observed[better]
            best.put(better, search.polish(some, heard, found.point[top]))
            idle[better] = np.where(_holds_an_echo(search, some, heard, best.take(better)), 0, _PATIENCE)
        marks, new = np.unique(_marks(frames, found.value), return_index=True)
        new = new[~np.isin(marks, seen) & (idle[frames[new]] < _PATIENCE)]
        new = new[best_of(frames[new], found.value[new], _KEPT)]
        frames, points, seen = (
            frames[new],
            found.point[new],
            np.append(seen, _marks(frames[new], found.value[new])),
        )
        if not len(frames):
            break
    return best


def _moves(search: Search, echoes: Echoes, observed: Array, points: Array) -> tuple[Array, Array]:
    """Copies of `points` with one target on one of its rival peaks, and the row that each came from."""
    points, moves = points.reshape(len(points), -1, len(search.cell)), []
    for each in alone(search, echoes, observed, points):
        top = each.values.reshape(len(each.values), -1).max(axis=1)
        rows, positions, _ = each.grid.peaks(each.values, _RIVAL * top, np.full(len(top), np.inf))
        nearest = (
            np.abs(axis[:, None] - own).argmin(axis=0)
            for axis, own in zip(each.grid.axes, positions.T, strict=True)
        )
        heights = each.values[rows, *nearest] / np.maximum(top[rows], 1e-30)
        frames, targets = each.frames[rows], each.targets[rows]
        apart = (
            np.abs(positions - points[frames, targets] * search.cell) > search.steps / each.needs.divisions
        ).any(axis=1)
        moves.append((frames[apart], targets[apart], positions[apart] / search.cell, heights[apart]))
    frames, targets, places, heights = (np.concatenate(each) for each in zip(*moves, strict=True))
    chosen = best_of(frames, heights, _MOVES)
    starts = points[frames[chosen]]
    starts[np.arange(len(chosen)), targets[chosen]] = places[chosen]
    return frames[chosen], starts.reshape(len(chosen), points[0].size)


def _marks(frames: Array, values: Array) -> Array:
    """Equal for two fits of one frame that leave the same energy, to a few parts in a thousand."""
    return frames * 10**5 + np.round(300 * np.log(np.clip(-values, _ROUNDING, 100))).astype(int)
