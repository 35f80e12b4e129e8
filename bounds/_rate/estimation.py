"""The error of a channel that is estimated at the unknown-data bound, as a further noise.

With C the bound on all the paths' parameters, the noise's covariance becomes

    Q = N0·I + Σ_ab C_ab·∂_aH·(p·pᴴ + diag w)·∂_bHᴴ,

where p is the pilots and w is the power of the data. Hassibi and Hochwald (2003) count the error of a flat
channel as noise in the same way.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bounds._fisher.blocks import Channels
from bounds._fisher.inverse import SINGULAR
from bounds._fisher.paths import Moments
from bounds._fisher.unknown_data import Information
from waveforms._core import Array, DataOperator, Operator, cis, power

_CUT = 1e-9  # of the information at a unit diagonal: anything smaller counts as zero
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
    sizes = np.sqrt(np.where(diagonal > SINGULAR, diagonal, 1))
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
    weights = np.tensordot(directions, paths.derivative_weights(model), 1)
    return power(np.tensordot(weights, jacobians)).sum(axis=1)


class WithErrors(Operator):
    """The operator [G, F], whose part F carries the channel's error: Q = N0·I + F·Fᴴ.

    Each error acts on its own independent copy of the data, and has its own gain on the pilots. A row of
    unknowns holds the data, then each error's copy, and then the gains, with the first error's gain last.

    Parameters
    ----------
    data : DataOperator
        The operator G, from data of unit variance to the received frame.
    pilots : ndarray, shape (1, sent_size)
        The known part of the frame.
    errors : ndarray, shape (errors, K, 1 + D)
        Each error's weights on the K paths' echoes and on their derivatives by the D coordinates.
    signal : float
        The gain on G. A gain of 0 leaves only F.
    """

    def __init__(self, data: DataOperator, pilots: Array, errors: Array, signal: float = 1) -> None:
        self.data = data
        self.pilots = pilots
        self.errors = errors
        self.signal = signal
        self.size = data.size
        self.used = np.concatenate([np.tile(data.used, 1 + len(errors)), np.ones(len(errors), bool)])

    def with_signal(self, signal: float) -> "WithErrors":
        """Return the same operator with another gain on G."""
        return WithErrors(self.data, self.pilots, self.errors, signal)

    def apply(self, unknowns: Array) -> Array:
        """Map rows of unknowns to received frames, shaped (rows, size)."""
        n_errors = len(self.errors)
        first_gain = unknowns.shape[1] - n_errors
        symbols, *copies = unknowns[:, :first_gain].reshape(len(unknowns), 1 + n_errors, -1).swapaxes(0, 1)
        pilot_gains = unknowns[:, first_gain:].T[::-1]
        received = self.signal * self.data.apply(symbols)
        for error, copy, gain in zip(self.errors, copies, pilot_gains, strict=True):
            sent = copy * self.data.amplitudes + gain[:, None] * self.pilots
            received += self.data.forward(sent, error[None])
        return received

    def adjoint(self, vectors: Array) -> Array:
        """Map received frames (rows, size) back to rows of unknowns."""
        sent_by_error = [self.data.backward(vectors, error[None]) for error in self.errors]
        pilot_gains = [sent @ self.pilots.conj().T for sent in reversed(sent_by_error)]
        symbols = self.signal * self.data.adjoint(vectors)
        copies = [sent * self.data.amplitudes for sent in sent_by_error]
        return np.hstack([symbols, *copies, *pilot_gains])

    def preconditioner(self, noise: float) -> Callable[[Array], Array]:
        """Return the preconditioner of G for the data, and a plain scaling for the errors' unknowns.

        The errors are assumed to be weaker than the noise, so their part of the system is about N0·I. One
        probe measures the scale of the data's preconditioner, so that the two parts match.
        """
        precondition_data = self.data.preconditioner(noise)
        n_data = len(self.data.used)
        probe = self.data.probes(np.random.default_rng(0), 1)
        response = precondition_data(self.data.adjoint(self.data.apply(probe)) + noise * probe)
        scale = np.vdot(probe, response).real / self.data.used.sum()

        def precondition(rows: Array) -> Array:
            return np.hstack([precondition_data(rows[:, :n_data]), rows[:, n_data:] * (scale / noise)])

        return precondition
