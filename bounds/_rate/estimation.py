"""The error of a channel that is estimated at the unknown-data bound, as a further noise.

With C the bound on all the paths' parameters, the noise's covariance becomes

    Q = N0·I + Σ_ab C_ab·∂_aH·(p·pᴴ + diag w)·∂_bHᴴ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bounds._fisher.blocks import Moments, PathSet
from bounds._fisher.unknown_data import derivative_weights, unknown_data_information
from waveforms import Link
from waveforms._core import Array, DataOperator, Operator, Source, cis, model_of, power

_CUT = 1e-9  # of the information at a unit diagonal: what is less is taken for none
_HARMLESS = 1e-4  # of the parameters' own effect on H: a direction that has less does not matter


class Errors(NamedTuple):
    """Independent errors of H at each SNR, as `weights` (errors, K, 1 + D) on the paths' jacobians.

    They are `rough` if the frame cannot tell all the parameters apart.
    """

    weights: list[Array]
    rough: bool


def channel_errors(
    link: Link, source: Source | None, moments: Moments, scene: PathSet, known: Array, seed: int
) -> Errors:
    """Those that the bound leaves on the parameters which the mask `known` does not hold."""
    model, (mean, _, norms) = model_of(link), unknown_data_information(link, source, scene, seed)
    slopes, found, rough = derivative_weights(scene.gains, model.units.cell)[~known], [], False
    for matrix, scales in zip(mean.matrix[:, ~known][:, :, ~known], norms[:, ~known], strict=True):
        own = np.sqrt(np.where(matrix.diagonal() > _CUT**2, matrix.diagonal(), 1))
        values, axes = np.linalg.eigh(matrix / np.outer(own, own))
        units = slopes / (own * scales)[:, None, None]
        directions, kept = np.tensordot(axes.T, units, 1), values > _CUT
        if not kept.all():
            # Where paths lie close, what cannot be seen hardly changes H either. Anything else does harm.
            probe = moments.pilots + np.sqrt(moments.power) * cis(
                np.random.default_rng(0).random(model.sent_size)
            )
            jacobians = model.echoes(probe).jacobians(scene.coords[None])[0]
            effect, each = (power(np.tensordot(rows, jacobians)).sum(axis=1) for rows in (directions, units))
            rough, kept = True, kept | (effect > _HARMLESS * (axes.T**2 @ each))
        found.append(directions[kept] / np.sqrt(np.maximum(values[kept], _CUT))[:, None, None])
    return Errors(found, rough)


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
