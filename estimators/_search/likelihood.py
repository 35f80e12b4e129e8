"""The log of the energy that K echoes explain, with their gains solved for: what ML maximises.

For one target that is log(|aᴴy|²/‖a‖²). The division matters: in the band-limited and chirp channels
the echo's energy depends on the target, and leaving it out biases the estimate.
"""

import numpy as np

from estimators._search.mixture import as_slice
from estimators._search.newton import Local, Objective
from waveforms._core import Array, CorrelationTable, Echoes, Normal, batches, power

_TINY = 1e-100  # an energy that is silence: keeps logarithms and solves finite


def objective(
    echoes: Echoes, observed: Array, cell: Array, n_targets: int = 1, slack: float = 0.0
) -> Objective:
    """The likelihood of frames `observed` over the K points, flattened and measured in `cell`s."""
    expand = echoes.expander(observed) if n_targets == 1 else None

    def evaluate(frames: Array, points: Array) -> Local:
        coords = points.reshape(len(points), n_targets, -1) * cell
        parts = []
        for part in batches(len(frames), observed.shape[1] * n_targets, 2**16):
            index = as_slice(frames[part])
            if expand is None:
                parts.append(
                    _gauss_newton(echoes.take(index).normal(coords[part], observed[index]), n_targets)
                )
            else:
                parts.append(_second_order(*expand(index, *coords[part, 0].T)))
        return _in_cells(parts, np.tile(cell, n_targets))

    return Objective(evaluate, exact=expand is not None, slack=slack)


def charted(chart: CorrelationTable, index: Array, weights: Array, cell: Array) -> Objective:
    """`objective` for one target, as far as a chart knows it.

    The rest is as for `CorrelationTable.expand`.
    """

    def evaluate(frames: Array, points: Array) -> Local:
        parts = [
            _second_order(*chart.expand(index[frames[part]], weights[frames[part]], *(points[part] * cell).T))
            for part in batches(len(frames), 1, 512)
        ]
        return _in_cells(parts, cell)

    return Objective(
        evaluate, exact=True, enough=CorrelationTable.PRECISION / 10, rounding=20 * CorrelationTable.PRECISION
    )


def _in_cells(parts: list[Local], cell: Array) -> Local:
    value, gradient, curvature = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Local(value, gradient * cell, curvature * np.outer(cell, cell))


def _second_order(product: Array, energy: Array) -> Local:
    strength = power(product[:, 0, 0])
    present = (strength > _TINY) & (energy[:, 0] > 1e-12)
    norm = np.where(present, energy[:, 0], np.inf)
    c = product / np.where(present, product[:, 0, 0], np.inf)[:, None, None]
    slope, bend = energy[:, 1] / norm, energy[:, 2] / norm
    gradient = np.stack([2 * c[:, 1, 0].real - slope, 2 * c[:, 0, 1].real], axis=1)
    curvature = np.empty((len(c), 2, 2))
    curvature[:, 0, 0] = 2 * (c[:, 1, 0] ** 2 - c[:, 2, 0]).real + bend - slope**2
    curvature[:, 1, 1] = 2 * (c[:, 0, 1] ** 2 - c[:, 0, 2]).real
    curvature[:, 0, 1] = curvature[:, 1, 0] = 2 * (c[:, 1, 0] * c[:, 0, 1] - c[:, 1, 1]).real
    return Local(_log(strength / norm), gradient, curvature)


def _gauss_newton(normal: Normal, count: int) -> Local:
    """Variable projection: with D_k = gain_k·∂a_k, the gradient is 2·Re Dᴴr and the curvature 2·Re DᴴP⊥D."""
    inner, products = normal.gram, normal.products[..., None]
    frames, width = len(inner), inner.shape[1] // count
    own = np.arange(count) * width
    slopes = np.flatnonzero(np.arange(count * width) % width)
    cross = inner[:, own[:, None], slopes]
    solved = _regular_solve(inner[:, own[:, None], own], np.concatenate([products[:, own], cross], axis=2))
    gains, adjoint = solved[..., :1], cross.conj().swapaxes(1, 2)
    explained = (products[:, own].conj() * gains).real.sum(axis=(1, 2))
    weights = np.repeat(gains[..., 0], width - 1, axis=1)
    factor = np.divide(2, explained, out=np.zeros(frames), where=explained > _TINY)
    gradient = (weights.conj() * (products[:, slopes] - adjoint @ gains)[..., 0]).real
    projected = inner[:, slopes[:, None], slopes] - adjoint @ solved[..., 1:]
    curvature = (weights.conj()[:, :, None] * projected * weights[:, None]).real
    return Local(_log(explained), gradient * factor[:, None], curvature * factor[:, None, None])


def _log(values: Array) -> Array:
    return np.log(values, out=np.full(len(values), -np.inf), where=values > _TINY)


def _regular_solve(inner: Array, right: Array) -> Array:
    """Solve with a Gram matrix that is singular when two echoes coincide."""
    if inner.shape[1] == 1:
        return right / np.where(inner.real > 1e-12, inner.real, np.inf)
    ridge = 1e-14 * np.einsum("fii->f", inner).real + _TINY
    return np.linalg.solve(inner + ridge[:, None, None] * np.eye(inner.shape[1]), right)


def fit_gains(echoes: Echoes, observed: Array, coords: Array) -> tuple[Array, Array]:
    """The least-squares gains (frames, K) at `coords` (frames, K, D), and the echoes (frames, K, size)."""
    found = [echoes.echo(*coord.T) for coord in coords.swapaxes(0, 1)]
    each = found[0][:, None] if len(found) == 1 else np.stack(found, axis=1)
    conjugate = each.conj()
    return _regular_solve(conjugate @ each.swapaxes(1, 2), conjugate @ observed[..., None])[..., 0], each
