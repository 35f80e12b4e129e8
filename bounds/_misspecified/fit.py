"""θ0, the least-squares fit of a wrong model to noise-free frames, and the covariance about it."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bounds._fisher.inverse import SINGULAR, pseudo_inverse
from bounds._fisher.parameters import outer
from waveforms._core import Array, Echoes, LinkModel, Reception, batches, energy, gram, tracked

_MAX_STEPS = 200
_REACH, _SETTLED, _DIFFERENCE = (
    0.25,
    1e-8,
    1e-5,
)  # cells: the longest step, the last, and one for a derivative
_CLEARANCE = 1e-7  # samples from a jump


class Misfit(NamedTuple):
    """The best fit θ0 of each frame, and the spread that noise gives an estimate about it.

    Attributes
    ----------
    places : ndarray, shape (frames, K, D)
        θ0, in SI.
    covariances : ndarray, shape (frames, K, D, D)
        Each target's, in SI at N0 = 1. The variance of a coordinate that cannot be identified is infinite.
    irregular : ndarray, shape (frames,)
        True where the fit ended on an edge of the model, or did not settle.
    """

    places: Array
    covariances: Array
    irregular: Array

    @property
    def variances(self) -> Array:
        """The diagonals of the `covariances`, shaped (frames, K, D)."""
        return np.einsum("fkii->fki", self.covariances)


class Descent(NamedTuple):
    """Where a descent ends, (frames, K, D), and whether that is `irregular` as in `Misfit`."""

    coords: Array
    irregular: Array


class Linearisation(NamedTuple):
    """`rows` (frames, K·(2 + D), size) are ∂μ by relative amplitude, phase and coordinates in cells."""

    rows: Array
    residual: Array
    gains: Array

    @property
    def gradient(self) -> Array:
        """Re Jᴴ·ε."""
        return (self.rows @ self.residual.conj()[..., None])[..., 0].real


def misfit(
    model: LinkModel, symbols: Array, reception: Reception, starts: Array, known: Collection[str] = ()
) -> Misfit:
    """That of the assumed `model`, from the SI places `starts` (frames, K, D).

    `known` coordinates stay there.
    """
    mean, fits = reception.received(np.zeros(1)), []
    free = _free(model, starts.shape[1], known)
    for part in tracked(batches(len(symbols), model.size * starts.shape[1], 2**18), "bound"):
        echoes = model.echoes(symbols[part])
        observed = echoes.project(mean[part])
        coords, irregular = descend(model, echoes, observed, model.units.nearest(starts[part]), known)
        here = linearise(model, echoes, observed, coords)
        restored = np.stack([echoes.restore(each) for each in here.rows.swapaxes(0, 1)], axis=1)
        spread = gram(reception.noise_responses(restored, part)).real
        curvature = _curvature(model, echoes, here, coords, _walls(model, coords))
        inverse, lost = _inverse(curvature, free, here)
        covariances = _by_target(model, inverse @ spread @ inverse / 2, lost, coords)
        fits.append((model.units.to_si(coords), covariances, irregular))
    return Misfit(*map(np.concatenate, zip(*fits, strict=True)))


def _free(model: LinkModel, count: int, known: Collection[str]) -> Array:
    """Mark the parameters of `count` targets that are fitted: the gains, and coordinates not `known`."""
    return np.tile([True, True, *(name not in known for name in model.names)], count)


def _by_target(model: LinkModel, covariance: Array, lost: Array, coords: Array) -> Array:
    """Cut each target's coordinates, (frames, K, D, D) in SI, out of the `covariance` of all parameters."""
    frames, count, width = coords.shape
    blocks = np.einsum("fkikj->fkij", covariance.reshape(frames, count, 2 + width, count, 2 + width))
    blocks = blocks[..., 2:, 2:]
    cells = model.units.cell * model.units.slopes(coords)
    fitted = np.einsum("fkii->fki", blocks) > 0
    infinite = lost.reshape(frames, count, -1)[..., 2:] | (np.isinf(cells) & fitted)
    blocks = blocks * outer(np.where(infinite | ~fitted, 0, cells))
    return np.where(infinite[..., None] & np.eye(width, dtype=bool), np.inf, blocks)


def _walls(model: LinkModel, coords: Array) -> Array:
    """The lowest and highest points, (2, frames, K, D), of the smooth piece that each target is in."""
    limits = model.units.limits
    walls, delays = np.broadcast_to(limits[:, None, None], (2, *coords.shape)).copy(), coords[..., 0]
    jumps = model.delay_jumps(max(limits[0, 0], delays.min() - 2), min(limits[1, 0], delays.max() + 2))
    piece = np.searchsorted(jumps, delays)
    walls[0, ..., 0] = np.append(limits[0, 0], jumps + _CLEARANCE)[piece]
    walls[1, ..., 0] = np.append(jumps - _CLEARANCE, limits[1, 0])[piece]
    return walls


def linearise(model: LinkModel, echoes: Echoes, observed: Array, coords: Array) -> Linearisation:
    """Linearise the model about `coords` (frames, K, D), with the least-squares gains."""
    jacobians = echoes.jacobians(coords)
    each = jacobians[:, :, 0]
    gains = (np.linalg.pinv(gram(each), hermitian=True) @ (each.conj() @ observed[..., None]))[..., 0]
    return Linearisation(_rows(model, jacobians, gains), observed - (gains[:, None] @ each)[:, 0], gains)


def _rows(model: LinkModel, jacobians: Array, gains: Array) -> Array:
    factors = gains[..., None] * np.array([1, 1j, *model.units.cell])
    rows = jacobians[:, :, [0, *range(jacobians.shape[2])]] * factors[..., None]
    return rows.reshape(len(rows), -1, rows.shape[-1])


def _inverse(matrices: Array, free: Array, here: Linearisation) -> tuple[Array, Array]:
    """The inverse over the `free` parameters, and which of those cannot be identified."""
    width = matrices.shape[1] // here.gains.shape[1]
    scale = free / np.sqrt(np.maximum(energy(here.rows[:, ::width]), 1e-300)).repeat(width, axis=1)
    scales, fixed = scale[:, :, None] * scale[:, None], np.eye(len(scale[0])) * (scale == 0)[:, None]
    inverse, null = pseudo_inverse(matrices * scales + fixed)
    return inverse * scales, np.einsum("fii->fi", null) > SINGULAR


def descend(
    model: LinkModel,
    echoes: Echoes,
    observed: Array,
    starts: Array,
    known: Collection[str] = (),
    steps: int = _MAX_STEPS,
) -> Descent:
    """Run Gauss-Newton from the points `starts`, halving any step that does not lower the residual.

    Each target stays in the smooth piece of the model in which it starts.
    """
    walls, free = _walls(model, starts), _free(model, starts.shape[1], known)
    coords = np.clip(starts, *walls)
    live, irregular = np.arange(len(coords)), np.ones(len(coords), bool)
    here, share = linearise(model, echoes, observed, coords), np.ones(len(coords))
    for _ in range(steps):
        at, (low, high), inner = coords[live], walls[:, live], gram(here.rows).real
        pull = here.gradient.reshape(*at.shape[:2], -1)
        held, least = np.zeros(pull.shape, bool), _SETTLED * np.einsum("fii->fi", inner).reshape(pull.shape)
        held[..., 2:] = (at <= low) & (pull < -least)[..., 2:] | (at >= high) & (pull > least)[..., 2:]
        held = held.reshape(len(live), -1) & free
        step = _inverse(inner, free & ~held, here)[0] @ pull.reshape(len(live), -1, 1)
        step = step.reshape(pull.shape)[..., 2:]
        length = np.abs(step).max(axis=(1, 2))
        going = share * length > _SETTLED
        irregular[live] = going | held.any(axis=1)
        if not going.any():
            break
        trial = np.clip(
            at + step * model.units.cell * (share / np.maximum(length / _REACH, 1))[:, None, None], low, high
        )
        live, here, share, trial = (
            live[going],
            Linearisation(*(a[going] for a in here)),
            share[going],
            trial[going],
        )
        new = linearise(model, echoes.take(live), observed[live], trial)
        better = energy(new.residual) < energy(here.residual)
        coords[live[better]], share = trial[better], np.where(better, np.minimum(2 * share, 1), share / 2)
        for kept, found in zip(here, new, strict=True):
            kept[better] = found[better]
    return Descent(coords, irregular)


def _curvature(model: LinkModel, echoes: Echoes, here: Linearisation, coords: Array, walls: Array) -> Array:
    """G − S, with S_ij = Re εᴴ·∂_i∂_jμ. Only a target's own parameters mix in S, and εᴴ·a = 0."""
    frames, count, width = coords.shape
    second = np.zeros((frames, count, 2 + width, 2 + width))
    for axis, move in enumerate(np.diag(_DIFFERENCE * model.units.cell)):
        ends = [np.clip(coords + sign * move, *walls) for sign in (-1, 1)]
        below, above = (
            here._replace(rows=_rows(model, echoes.jacobians(at), here.gains)).gradient for at in ends
        )
        cells = np.maximum((ends[1] - ends[0])[..., axis, None] / model.units.cell[axis], 1e-300)
        second[:, :, 2 + axis] = (above - below).reshape(frames, count, -1) / cells
    second[:, :, :2] = second[..., :2].swapaxes(2, 3)
    blocks = np.einsum("fkij,kl->fkilj", (second + second.swapaxes(2, 3)) / 2, np.eye(count))
    return gram(here.rows).real - blocks.reshape(frames, count * (2 + width), -1)
