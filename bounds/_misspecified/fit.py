"""The least-squares fit θ0 of a wrong model to noise-free frames, and the covariance about it.

θ0 is the pseudo-true parameter, to which maximum likelihood with the wrong model tends. Gauss-Newton finds
it, with the gains solved by least squares at every point. The covariance about θ0 is the sandwich
(G − S)⁻¹·B·(G − S)⁻¹/2 (Richmond and Horowitz, 2015). G = Re JᴴJ is the Gram matrix of the model's Jacobian,
S holds the model's second derivatives along the residual, and B is G for the noise as the receiver's
hardware leaves it.

Shapes use K for the number of targets, D for the coordinates of each, and P = K·(2 + D) for all parameters.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bounds._fisher.inverse import SINGULAR, pseudo_inverse
from bounds._fisher.parameters import outer
from waveforms._core import Array, DampedNewton, Echoes, LinkModel, Reception, batches, energy, gram, tracked

_MAX_STEPS = 200  # a descent that needs more is reported as irregular
_REACH = 0.25  # cells: the longest step, which keeps a descent on its lobe
_SETTLED = 1e-8  # cells: a shorter step changes the residual's energy by no more than rounding does
_DIFFERENCE = 1e-5  # cells: the step of a central difference, about the cube root of the rounding error
_CLEARANCE = 1e-7  # samples kept clear of a jump, so that a point is plainly on one side


class Misfit(NamedTuple):
    """The best fit θ0 of each frame, and the spread that noise gives an estimate about it.

    Attributes
    ----------
    places : ndarray, shape (frames, K, D)
        θ0, in SI.
    covariances : ndarray, shape (frames, K, D, D)
        The covariance of each target, in SI at N0 = 1. The variance of a coordinate that cannot be identified
        is infinite.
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


def join_misfits(fits: list[Misfit]) -> Misfit:
    """Join the fits of several batches of frames."""
    return Misfit(*map(np.concatenate, zip(*fits, strict=True)))


class Linearisation(NamedTuple):
    """The model μ near one point for each frame.

    Its Jacobian J holds the derivatives by each target's relative amplitude, phase and coordinates in cells
    along `Units.shear`. Each is a combination of the rows of `Echoes.jacobians`, so J is never formed.

    Attributes
    ----------
    gram : ndarray, shape (frames, P, P)
        G = Re JᴴJ.
    gradient : ndarray, shape (frames, P)
        Re Jᴴ·ε. The residual's energy falls fastest in this direction.
    residual : ndarray, shape (frames, size)
        ε, the frame minus μ.
    gains : ndarray, shape (frames, K)
        The least-squares gains.
    """

    gram: Array
    gradient: Array
    residual: Array
    gains: Array


class Descent(NamedTuple):
    """Where a descent ends, (frames, K, D), the model there, and whether it is `irregular` as in `Misfit`."""

    coords: Array
    local: Linearisation
    irregular: Array


def misfit(
    model: LinkModel, symbols: Array, reception: Reception, starts: Array, known: Collection[str] = ()
) -> Misfit:
    """Fit the assumed `model` to the noise-free frames of `reception`, whose flat `symbols` were sent.

    The fit is local, from the SI places `starts` (frames, K, D). Coordinates that are `known` stay there.
    """
    noise_free = reception.received(np.zeros(1))
    n_targets = starts.shape[1]
    free = _free_parameters(model, n_targets, known)
    fits = []
    for batch in tracked(batches(len(symbols), model.size * n_targets, 2**16), "bound"):
        echoes = model.echoes(symbols[batch])
        observed = echoes.project(noise_free[batch])
        nearest = model.units.nearest(starts[batch])
        coords, local, irregular = descend(model, echoes, observed, nearest, known)
        for y, z in model.units.directions:  # a fit beyond the visible disc is no direction
            irregular |= (np.hypot(coords[..., y], coords[..., z]) > 1).any(axis=1)
        rows = _combinations(model, local.gains, coords) @ _flat_jacobians(echoes, coords)
        jacobian = np.stack([echoes.restore(row) for row in rows.swapaxes(0, 1)], axis=1)
        noise_gram = gram(reception.noise_responses(jacobian, batch)).real
        curvature = _curvature(model, echoes, local, coords, _walls(model, coords))
        inverse, unidentifiable = _inverse(curvature, free, local)
        covariances = _by_target(model, inverse @ noise_gram @ inverse / 2, unidentifiable, coords)
        fits.append(Misfit(model.units.to_si(coords), covariances, irregular))
    return join_misfits(fits)


def _free_parameters(model: LinkModel, n_targets: int, known: Collection[str]) -> Array:
    """Mark the parameters (P,) that are fitted: the gains, and the coordinates that are not `known`."""
    return np.tile([True, True, *(name not in known for name in model.names)], n_targets)


def _by_target(model: LinkModel, covariance: Array, unidentifiable: Array, coords: Array) -> Array:
    """Cut each target's coordinates, (frames, K, D, D) in SI, out of the `covariance` of all parameters."""
    n_frames, n_targets, n_coords = coords.shape
    by_pair = covariance.reshape(n_frames, n_targets, 2 + n_coords, n_targets, 2 + n_coords)
    blocks = np.einsum("fkikj->fkij", by_pair)[..., 2:, 2:]
    cells = model.units.cell * model.units.slopes(coords)
    fitted = np.einsum("fkii->fki", blocks) > 0
    infinite = unidentifiable.reshape(n_frames, n_targets, -1)[..., 2:] | (np.isinf(cells) & fitted)
    blocks = blocks * outer(np.where(infinite | ~fitted, 0, cells))
    return np.where(infinite[..., None] & np.eye(n_coords, dtype=bool), np.inf, blocks)


def _walls(model: LinkModel, coords: Array) -> Array:
    """Return the lowest and highest points, (2, frames, K, D), of the smooth piece around each target."""
    limits = model.units.limits
    least_delay, most_delay = limits[:, 0]
    delays = coords[..., 0]
    jumps = model.delay_jumps(max(least_delay, delays.min() - 2), min(most_delay, delays.max() + 2))
    piece = np.searchsorted(jumps, delays)
    walls = np.broadcast_to(limits[:, None, None], (2, *coords.shape)).copy()
    walls[0, ..., 0] = np.append(least_delay, jumps + _CLEARANCE)[piece]
    walls[1, ..., 0] = np.append(jumps - _CLEARANCE, most_delay)[piece]
    return walls


def linearise(model: LinkModel, echoes: Echoes, observed: Array, coords: Array) -> Linearisation:
    """Linearise the model about `coords` (frames, K, D), with the least-squares gains."""
    jacobians = _flat_jacobians(echoes, coords)
    inner = gram(jacobians)
    of_echoes = slice(None, None, 1 + coords.shape[2])
    unit_echoes = jacobians[:, of_echoes]
    correlations = (unit_echoes @ observed.conj()[..., None]).conj()
    gains = (_echo_inverse(inner[:, of_echoes, of_echoes]) @ correlations)[..., 0]
    residual = observed - (gains[:, None] @ unit_echoes)[:, 0]
    combinations = _combinations(model, gains, coords)
    of_parameters = (combinations.conj() @ inner @ combinations.swapaxes(1, 2)).real
    return Linearisation(of_parameters, _gradient(combinations, jacobians, residual), residual, gains)


def _echo_inverse(inner: Array) -> Array:
    """Return the pseudo-inverses of the echoes' Gram matrices (frames, K, K)."""
    if inner.shape[1] == 1:
        return np.divide(1, inner, out=np.zeros_like(inner), where=inner != 0)
    return np.linalg.pinv(inner, hermitian=True)


def _flat_jacobians(echoes: Echoes, coords: Array) -> Array:
    """Return the unit-gain echoes and their derivatives, shaped (frames, K·(1 + D), size)."""
    jacobians = echoes.jacobians(coords)
    return jacobians.reshape(len(jacobians), -1, jacobians.shape[-1])


def _combinations(model: LinkModel, gains: Array, coords: Array) -> Array:
    """Return the matrices (frames, P, K·(1 + D)) that take `_flat_jacobians` to the Jacobian J."""
    n_frames, n_targets, n_coords = coords.shape
    # The echo itself serves twice: for the amplitude and for the phase.
    rows = model.units.row_shear(coords)[:, :, [0, *range(1 + n_coords)]]
    factors = gains[..., None] * np.array([1, 1j, *model.units.cell])
    blocks = np.einsum("fkij,kl->fkilj", rows * factors[..., None], np.eye(n_targets))
    return blocks.reshape(n_frames, n_targets * (2 + n_coords), -1)


def _gradient(combinations: Array, jacobians: Array, residual: Array) -> Array:
    """Return Re Jᴴ·ε, shaped (frames, P)."""
    return (combinations @ (jacobians @ residual.conj()[..., None]))[..., 0].real


def _inverse(matrices: Array, free: Array, local: Linearisation) -> tuple[Array, Array]:
    """Invert `matrices` (frames, P, P) over the `free` parameters, and mark those that are unidentifiable."""
    per_target = matrices.shape[1] // local.gains.shape[1]
    echo_norms = np.sqrt(np.maximum(np.einsum("fii->fi", local.gram)[:, ::per_target], 1e-300))
    scale = free / echo_norms.repeat(per_target, axis=1)
    scales = outer(scale)
    # A 1 on the diagonal keeps a fixed parameter from making the matrix singular.
    fixed = np.eye(matrices.shape[1]) * (scale == 0)[:, None]
    inverse, null_projector = pseudo_inverse(matrices * scales + fixed)
    return inverse * scales, np.einsum("fii->fi", null_projector) > SINGULAR


def descend(
    model: LinkModel,
    echoes: Echoes,
    observed: Array,
    starts: Array,
    known: Collection[str] = (),
    steps: int = _MAX_STEPS,
) -> Descent:
    """Run Gauss-Newton from `starts` (frames, K, D), halving any step that does not lower the residual.

    Each target stays in the smooth piece of the model in which it starts.
    """
    descent = _GaussNewtonFit(model, echoes, observed, starts, known)
    coords = descent.run(steps)
    return Descent(coords, descent.best, descent.irregular)


class _GaussNewtonFit(DampedNewton[Linearisation]):
    """One run of `descend`. The damping is `share`, the part of its step that each frame tries.

    `walls`, `share`, `irregular` and `best`, the model at the best point, cover all frames, and not only
    those that are still running.
    """

    def __init__(
        self, model: LinkModel, echoes: Echoes, observed: Array, starts: Array, known: Collection[str]
    ) -> None:
        self.model = model
        self.echoes = echoes
        self.observed = observed
        self.walls = _walls(model, starts)
        self.free = _free_parameters(model, starts.shape[1], known)
        self.share = np.ones(len(starts))
        self.irregular = np.ones(len(starts), bool)
        coords = np.clip(starts, *self.walls)
        self.best = linearise(model, echoes, observed, coords)
        super().__init__(coords, self.best)

    def propose(self) -> tuple[Array, Array]:
        curvature = self.local.gram
        gradient = self.local.gradient
        held = self._held(gradient, curvature)
        inverse, _ = _inverse(curvature, self.free & ~held, self.local)
        # Only the coordinates step. The gains are fitted anew at each point.
        step = (inverse @ gradient[..., None]).reshape(*self.point.shape[:2], -1)[..., 2:]
        length = np.abs(step).max(axis=(1, 2))
        share = self.share[self.live]
        going = share * length > _SETTLED
        self.irregular[self.live] = going | held.any(axis=1)
        shortening = share / np.maximum(length / _REACH, 1)
        return step * self.model.units.cell * shortening[:, None, None], going

    def attempt(self, step: Array) -> tuple[Array, Linearisation, Array]:
        coords = np.clip(self.model.units.moved(self.point, step), *self.walls[:, self.live])
        local = linearise(self.model, self.echoes.take(self.live), self.observed[self.live], coords)
        better = energy(local.residual) < energy(self.local.residual)
        share = self.share[self.live]
        self.share[self.live] = np.where(better, np.minimum(2 * share, 1), share / 2)
        if self.local is not self.best:  # the loop has dropped frames, and so updates only a copy
            for field, trial_field in zip(self.best, local, strict=True):
                field[self.live[better]] = trial_field[better]
        return coords, local, better

    def _held(self, gradient: Array, curvature: Array) -> Array:
        """Mark the free parameters (frames, P) that lie on a wall and that the `gradient` pulls outwards."""
        low, high = self.walls[:, self.live]
        by_target = (*self.point.shape[:2], -1)
        pull = gradient.reshape(by_target)
        negligible = _SETTLED * np.einsum("fii->fi", curvature).reshape(by_target)
        pulled_down = (pull < -negligible)[..., 2:]
        pulled_up = (pull > negligible)[..., 2:]
        held = np.zeros(pull.shape, bool)
        held[..., 2:] = ((self.point <= low) & pulled_down) | ((self.point >= high) & pulled_up)
        return held.reshape(gradient.shape) & self.free


def _curvature(model: LinkModel, echoes: Echoes, local: Linearisation, coords: Array, walls: Array) -> Array:
    """Return G − S, shaped (frames, P, P), with S_ij = Re εᴴ·∂_i∂_jμ from central differences.

    Only parameters of the same target mix in S. The entries of amplitude and phase alone are zero, because
    the least-squares residual ε is orthogonal to each echo.
    """
    n_frames, n_targets, n_coords = coords.shape

    def gradient_at(moved: Array) -> Array:
        combinations = _combinations(model, local.gains, moved)
        return _gradient(combinations, _flat_jacobians(echoes, moved), local.residual)

    second = np.zeros((n_frames, n_targets, 2 + n_coords, 2 + n_coords))
    for axis, move in enumerate(np.diag(_DIFFERENCE * model.units.cell)):
        below = np.clip(model.units.moved(coords, -move), *walls)
        above = np.clip(model.units.moved(coords, move), *walls)
        distance = np.maximum((above - below)[..., axis, None] / model.units.cell[axis], 1e-300)
        change = gradient_at(above) - gradient_at(below)
        second[:, :, 2 + axis] = change.reshape(n_frames, n_targets, -1) / distance
    second[:, :, :2] = second[..., :2].swapaxes(2, 3)
    symmetric = (second + second.swapaxes(2, 3)) / 2
    block_diagonal = np.einsum("fkij,kl->fkilj", symmetric, np.eye(n_targets))
    return local.gram - block_diagonal.reshape(n_frames, n_targets * (2 + n_coords), -1)
