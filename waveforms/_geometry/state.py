"""A target's state in a plane: x, y, vx, vy, and the bistatic pairs' clock offset if that is unknown."""

import numpy as np

from waveforms._arrays import Array
from waveforms._geometry.pair import RadarPair, observe
from waveforms._link.link import model_of

CLOCKS = ("known", "unknown")
STATE = ("x", "y", "vx", "vy", "clock")
_SINGULAR = 1e-12


def measure(pair: RadarPair, states: Array) -> tuple[Array, Array]:
    """The coordinates (..., D) of the pair's link for `states` (..., 4 or 5), and their Jacobian."""
    (values, jacobian), width = observe(pair, states[..., :4]), len(model_of(pair.link).names)
    if states.shape[-1] > 4:
        by_clock = np.zeros((*values.shape, 1))
        if pair.tx != pair.rx:  # a monostatic pair has only one clock
            values[..., 0] += states[..., 4]
            by_clock[..., 0, 0] = 1
        jacobian = np.concatenate([jacobian, by_clock], axis=-1)
    return values[..., :width], jacobian[..., :width, :]


def state_scales(information: Array) -> Array:
    """Units (..., n) in which the `information` (..., n, n) is of order 1, alike for x and y."""
    groups = np.arange(information.shape[-1]) // 2
    own = np.einsum("...ii->...i", information) @ (groups[:, None] == groups)
    return np.where(own > 0, own, 1) ** -0.5


def state_covariance(information: Array) -> Array:
    """Its inverse. The row and column of what it cannot identify are infinite, and the rest still holds."""
    scales = state_scales(information)
    outer = scales[..., :, None] * scales[..., None, :]
    values, vectors = np.linalg.eigh(information * outer)
    null = values < _SINGULAR
    inverse = (vectors / np.where(null, np.inf, values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    lost = (vectors**2 * null[..., None, :]).sum(axis=-1) > _SINGULAR
    return np.where(lost[..., :, None] | lost[..., None, :], np.inf, inverse * outer)


def root_trace(covariance: Array, *names: str) -> Array:
    """The root of the summed variances of these parts of the state."""
    return np.sqrt(sum(covariance[..., STATE.index(each), STATE.index(each)] for each in names))


class StateErrors:
    """The error bars of a result that holds a `covariance` of the state."""

    __slots__ = ()
    covariance: Array

    @property
    def position_std(self) -> Array:
        """In metres: the root of the sum of the variances of x and y."""
        return root_trace(self.covariance, "x", "y")

    @property
    def velocity_std(self) -> Array:
        """In m/s, likewise."""
        return root_trace(self.covariance, "vx", "vy")
