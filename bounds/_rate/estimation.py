"""The error of a channel that is estimated at the unknown-data bound, as a further noise.

With C the bound on all the paths' parameters, the noise's covariance becomes

    Q = N0·I + Σ_ab C_ab·∂_aH·(p·pᴴ + diag w)·∂_bHᴴ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bounds._fisher.blocks import Channels
from bounds._fisher.paths import Moments
from bounds._fisher.unknown_data import Information
from waveforms._core import Array, DataOperator, Operator, cis, power

_CUT = 1e-9  # of the information at a unit diagonal: what is less is taken for none
_HARMLESS = 1e-4  # of the parameters' own effect on H: a direction that has less does not matter


class Errors(NamedTuple):
    """The error of an estimated channel, as a sum of independent errors of unit variance.

    Attributes
    ----------
    directions : ndarray, shape (scenes, SNRs, errors, P)
        How far each error moves each parameter, in the units of `PathSet.derivative_weights`. The bound C is
        the sum of their outer products.
    rough : bool
        Whether the frame cannot tell all the parameters apart in some scene.
    """

    directions: Array
    rough: bool


def channel_errors(channels: Channels, frame: Moments, information: Information, known: Array) -> Errors:
    """Return the errors that the `information` leaves on the parameters outside the mask `known`."""
    free = np.flatnonzero(~known)
    matrices = information.mean.matrix[..., free[:, None], free]
    diagonal = np.einsum("...ii->...i", matrices)
    sizes = np.sqrt(np.where(diagonal > _CUT**2, diagonal, 1))
    values, axes = np.linalg.eigh(matrices / (sizes[..., :, None] * sizes[..., None, :]))
    axes = axes.swapaxes(-1, -2)
    units = np.eye(len(known))[free] / (sizes * information.norms[..., free])[..., None]
    directions = axes @ units

    # Where paths lie close, what cannot be seen hardly changes H either. Anything else does harm.
    kept = values > _CUT
    unresolved = np.argwhere(~kept.all(axis=-1))
    for scene, level in unresolved:
        effects = _effects(channels, frame, scene, directions[scene, level])
        usual_effects = axes[scene, level] ** 2 @ _effects(channels, frame, scene, units[scene, level])
        kept[scene, level] |= effects > _HARMLESS * usual_effects
    deviations = kept / np.sqrt(np.maximum(values, _CUT))
    return Errors(directions * deviations[..., None], len(unresolved) > 0)


def _effects(channels: Channels, frame: Moments, scene: int, directions: Array) -> Array:
    """Return the energy by which a step in each of `directions` (count, P) changes a typical frame's echo."""
    model = channels.model
    paths = channels.paths.take(scene)
    probe = frame.pilots + np.sqrt(frame.power) * cis(np.random.default_rng(0).random(model.sent_size))
    jacobians = model.echoes(probe).jacobians(paths.coords[None])[0]
    weights = np.tensordot(directions, paths.derivative_weights(model.units.cell), 1)
    return power(np.tensordot(weights, jacobians)).sum(axis=1)


class WithErrors(Operator):
    """The operator [G, F], whose part F carries the channel's error: Q = N0·I + F·Fᴴ.

    Each error has its own data, and its own gain on the pilots.
    """

    def __init__(self, data: DataOperator, pilots: Array, errors: Array, signal: float = 1) -> None:
        self.parts = self.data, self.pilots, self.errors = data, pilots, errors
        self.used = np.concatenate([np.tile(data.used, 1 + len(errors)), np.ones(len(errors), bool)])
        self.size, self.signal = data.size, signal
        """The gain on G; 0 leaves F alone."""

    def apply(self, unknowns: Array) -> Array:
        data, count = self.data, len(self.errors)
        own, *others = (
            unknowns[:, : unknowns.shape[1] - count].reshape(len(unknowns), 1 + count, -1).swapaxes(0, 1)
        )
        total = self.signal * data.apply(own)
        for error, symbols, gain in zip(self.errors, others, unknowns.T[::-1], strict=False):
            total += data.forward(symbols * data.amplitudes + gain[:, None] * self.pilots, error[None])
        return total

    def adjoint(self, vectors: Array) -> Array:
        back = [self.data.backward(vectors, error[None]) for error in self.errors]
        gains = [each @ self.pilots.conj().T for each in reversed(back)]
        return np.hstack(
            [
                self.signal * self.data.adjoint(vectors),
                *(each * self.data.amplitudes for each in back),
                *gains,
            ]
        )

    def preconditioner(self, noise: float) -> Callable[[Array], Array]:
        own, count = self.data.preconditioner(noise), len(self.data.used)
        probe = self.data.probes(np.random.default_rng(0), 1)
        # At the scale of `own`, the errors are taken to be under the noise.
        scale = (
            np.vdot(probe, own(self.data.adjoint(self.data.apply(probe)) + noise * probe)).real
            / self.data.used.sum()
        )
        return lambda rows: np.hstack([own(rows[:, :count]), rows[:, count:] * (scale / noise)])
