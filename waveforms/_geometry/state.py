"""A target's state in a plane: x, y, vx, vy, and the bistatic pairs' clock offset if that is unknown."""

import numpy as np

from waveforms._arrays import Array
from waveforms._geometry.pair import RadarPair, observe
from waveforms._link.link import model_of

CLOCKS = ("known", "unknown")
STATE = ("x", "y", "vx", "vy", "clock")
_SINGULAR = 1e-12  # in a matrix of order 1, a smaller eigenvalue is little more than rounding error


def measure(pair: RadarPair, states: Array) -> tuple[Array, Array]:
    """Return the pair's D coordinates (..., D) in SI for `states` (..., n), and their Jacobian (..., D, n).

    A state holds the first n = 4 or 5 entries of `STATE`. The clock offset is in seconds, and adds to the
    delay.
    """
    measurements, jacobian = observe(pair, states[..., :4])
    if states.shape[-1] > 4:
        by_clock = np.zeros((*measurements.shape, 1))
        if pair.tx != pair.rx:  # a monostatic pair has only one clock
            measurements[..., 0] += states[..., 4]
            by_clock[..., 0, 0] = 1
        jacobian = np.concatenate([jacobian, by_clock], axis=-1)
    n_coordinates = len(model_of(pair.link).names)
    return measurements[..., :n_coordinates], jacobian[..., :n_coordinates, :]


def state_scales(information: Array) -> Array:
    """Return units (..., n) of the state in which its Fisher `information` (..., n, n) is of order 1.

    The two components of the position share a unit, and so do those of the velocity. So the units do not
    depend on the direction of the axes.
    """
    groups = np.arange(information.shape[-1]) // 2  # position, velocity, clock
    same_group = groups[:, None] == groups
    group_traces = np.einsum("...ii->...i", information) @ same_group
    return np.where(group_traces > 0, group_traces, 1) ** -0.5


def state_covariance(information: Array) -> Array:
    """Invert the Fisher `information` (..., n, n) on the state, even where it is singular.

    An entry of the state is not identifiable if it has a component in the null space. Its row and column of
    the result are infinite. The other entries are those of the pseudo-inverse, and are still valid bounds.
    """
    scales = state_scales(information)
    scale_matrix = scales[..., :, None] * scales[..., None, :]
    eigenvalues, eigenvectors = np.linalg.eigh(information * scale_matrix)
    is_null = eigenvalues < _SINGULAR
    divisors = np.where(is_null, np.inf, eigenvalues)
    pseudo_inverse = (eigenvectors / divisors[..., None, :]) @ eigenvectors.swapaxes(-1, -2)
    share_in_null_space = np.where(is_null[..., None, :], eigenvectors**2, 0).sum(axis=-1)
    unidentifiable = share_in_null_space > _SINGULAR
    is_infinite = unidentifiable[..., :, None] | unidentifiable[..., None, :]
    return np.where(is_infinite, np.inf, pseudo_inverse * scale_matrix)


def root_trace(covariance: Array, *names: str) -> Array:
    """Return the square root of the summed variances of the entries `names` of the state."""
    indices = [STATE.index(name) for name in names]
    return np.sqrt(sum(covariance[..., index, index] for index in indices))


class StateErrors:
    """The error bars of a result that holds a `covariance` of the state."""

    __slots__ = ()
    covariance: Array

    @property
    def position_std(self) -> Array:
        """The position error in metres: the square root of the summed variances of x and y."""
        return root_trace(self.covariance, "x", "y")

    @property
    def velocity_std(self) -> Array:
        """The velocity error in metres per second: the square root of the summed variances of vx and vy."""
        return root_trace(self.covariance, "vx", "vy")
