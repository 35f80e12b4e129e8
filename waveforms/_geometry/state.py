"""The unknowns of a deployment: a target's position and velocity, any acceleration, and any clock offsets."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._geometry.pair import RadarPair, see
from waveforms._units import quantity

CLOCKS = ("known", "unknown", "per-receiver")
_SINGULAR = 1e-12  # in a matrix of order 1, a smaller eigenvalue is little more than rounding error


@attrs.frozen(slots=False)
class StateLayout:
    """The entries of a state, in order: position, velocity, any acceleration, and any clock offsets, in SI.

    Attributes
    ----------
    n_dimensions : int
        2 in a plane, and 3 in space.
    accelerating : bool
        Whether the acceleration is unknown too, as it is if any link measures the Doppler rate.
    clock : str
        One of `CLOCKS`. A monostatic pair has only one clock, and so never has an offset.
    receivers : tuple
        The distinct positions of the bistatic pairs' receivers, in the order of the pairs.
    """

    n_dimensions: int
    accelerating: bool = False
    clock: str = "known"
    receivers: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def of(cls, pairs: Sequence[RadarPair], clock: str) -> Self:
        """Return the layout for these `pairs`, and for a user's argument `clock`."""
        return cls(
            n_dimensions=len(pairs[0].tx),
            accelerating=any(pair.link.accelerating for pair in pairs),
            clock=checks.choice("clock", clock, CLOCKS),
            receivers=tuple(dict.fromkeys(pair.rx for pair in pairs if pair.tx != pair.rx)),
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each entry, such as "x", "vx", "ax", and "clock" or "clock[0]"."""
        prefixes = ("", "v", "a") if self.accelerating else ("", "v")
        names = [prefix + axis for prefix in prefixes for axis in "xyz"[: self.n_dimensions]]
        if self.clock == "unknown":
            names.append("clock")
        elif self.clock == "per-receiver":
            names += [f"clock[{k}]" for k in range(len(self.receivers))]
        return tuple(names)

    @property
    def size(self) -> int:
        """The number of entries in a state."""
        return len(self.names)

    @property
    def position(self) -> slice:
        """The entries of the position."""
        return slice(0, self.n_dimensions)

    @property
    def velocity(self) -> slice:
        """The entries of the velocity."""
        return slice(self.n_dimensions, 2 * self.n_dimensions)

    @property
    def clocks(self) -> slice:
        """The entries of the clock offsets. All the entries before them are the target's motion."""
        return slice((3 if self.accelerating else 2) * self.n_dimensions, self.size)

    def clock_of(self, pair: RadarPair) -> int | None:
        """Return the entry of the offset that adds to the pair's delay, or None if it has none."""
        if self.clock == "known" or pair.tx == pair.rx:
            return None
        return self.clocks.start + (self.receivers.index(pair.rx) if self.clock == "per-receiver" else 0)

    def motion(self, states: Array) -> Array:
        """Return the position, velocity and acceleration in space (..., 3, 3) of `states` (..., size)."""
        given = states[..., : self.clocks.start].reshape(*states.shape[:-1], self._n_rows, self.n_dimensions)
        motion = np.zeros((*states.shape[:-1], 3, 3))
        motion[..., : self._n_rows, : self.n_dimensions] = given
        return motion

    @property
    def _n_rows(self) -> int:
        return self.clocks.start // self.n_dimensions

    def measure(self, pair: RadarPair, states: Array, names: tuple[str, ...]) -> tuple[Array, Array]:
        """Return the pair's SI coordinates `names` (..., D) of `states` (..., size), and their Jacobian."""
        places, by_motion = see(pair, self.motion(states), names)
        jacobian = np.zeros((*places.shape, self.size))
        by_motion = by_motion[..., : self._n_rows, : self.n_dimensions]
        jacobian[..., : self.clocks.start] = by_motion.reshape(*places.shape, self.clocks.start)
        clock = self.clock_of(pair)
        if clock is not None:
            places[..., 0] += states[..., clock]
            jacobian[..., 0, clock] = 1
        return places, jacobian

    def scales(self, information: Array) -> Array:
        """Return units (..., size) of the state in which its Fisher `information` is of order 1.

        The components of a vector share a unit, so the units do not depend on the direction of the axes.
        """
        entries = np.arange(self.size)
        groups = np.where(entries < self.clocks.start, entries // self.n_dimensions, entries)
        group_traces = np.einsum("...ii->...i", information) @ (groups[:, None] == groups)
        return np.where(group_traces > 0, group_traces, 1) ** -0.5

    def covariance(self, information: Array) -> Array:
        """Invert the Fisher `information` (..., size, size) on the state, even where it is singular.

        An entry of the state is not identifiable if it has a component in the null space. Its row and column
        of the result are infinite. The other entries are those of the pseudo-inverse, and are valid bounds.
        """
        inverse, unidentifiable = _pseudo_inverse(information, self.scales(information))
        return np.where(unidentifiable[..., :, None] | unidentifiable[..., None, :], np.inf, inverse)

    def root_on_position_and_velocity(self, information: Array) -> Array:
        """Return a square matrix R such that RᵀR is the `information` on the position and the velocity.

        All the other entries are unknown, so RᵀR is a Schur complement. It holds exactly nothing in the
        directions that `covariance` takes as not identifiable.
        """
        kept = slice(0, self.velocity.stop)
        others = slice(self.velocity.stop, None)
        scales = self.scales(information)
        inverse, _ = _pseudo_inverse(information[..., others, others], scales[..., others])
        cross = information[..., kept, others]
        complement = information[..., kept, kept] - cross @ inverse @ cross.swapaxes(-1, -2)
        eigenvalues, eigenvectors = np.linalg.eigh(
            complement * scales[..., kept, None] * scales[..., None, kept]
        )
        roots = np.sqrt(np.where(eigenvalues < _SINGULAR, 0, eigenvalues))
        return roots[..., None] * eigenvectors.swapaxes(-1, -2) / scales[..., None, kept]


def _pseudo_inverse(information: Array, scales: Array) -> tuple[Array, Array]:
    """Return the pseudo-inverse in the units `scales`, and mark the entries that reach its null space."""
    scale_matrix = scales[..., :, None] * scales[..., None, :]
    eigenvalues, eigenvectors = np.linalg.eigh(information * scale_matrix)
    is_null = eigenvalues < _SINGULAR
    divisors = np.where(is_null, np.inf, eigenvalues)
    inverse = (eigenvectors / divisors[..., None, :]) @ eigenvectors.swapaxes(-1, -2)
    share_in_null_space = np.where(is_null[..., None, :], eigenvectors**2, 0).sum(axis=-1)
    return inverse * scale_matrix, share_in_null_space > _SINGULAR


def root_trace(covariance: Array, entries: slice) -> Array:
    """Return the square root of the summed variances of some `entries` of the state."""
    return np.sqrt(np.einsum("...ii->...i", covariance)[..., entries].sum(axis=-1))


class StateErrors:
    """The error bars of a result that holds a `covariance` of the state."""

    __slots__ = ()
    covariance: Array
    _layout: StateLayout

    @property
    def parameters(self) -> tuple[str, ...]:
        """The rows of `covariance`: position, velocity, any acceleration, and any clock offsets."""
        return self._layout.names

    @property
    def position_std(self) -> Array:
        """The position error in metres: the square root of the summed variances along all axes."""
        return root_trace(self.covariance, self._layout.position)

    @property
    def horizontal_std(self) -> Array:
        """The horizontal position error in metres: the square root of the summed variances of x and y."""
        return root_trace(self.covariance, slice(0, 2))

    @property
    def vertical_std(self) -> Array:
        """The error of the height z in metres. In a plane the height is known, so this is 0."""
        return root_trace(self.covariance, slice(2, self._layout.n_dimensions))

    @property
    def velocity_std(self) -> Array:
        """The velocity error in m/s: the square root of the summed variances along all axes."""
        return root_trace(self.covariance, self._layout.velocity)

    def _describe(self, pick: Callable[[Array], float]) -> str:
        """Write the errors on one line. `pick` chooses the one value to show of each."""
        position = quantity(pick(self.position_std), "m", 5)
        if self._layout.n_dimensions == 3:
            horizontal = quantity(pick(self.horizontal_std), "m", 5)
            vertical = quantity(pick(self.vertical_std), "m", 5)
            position += f" (horizontal {horizontal}, vertical {vertical})"
        return f"position {position}, velocity {quantity(pick(self.velocity_std), 'm/s', 5)}"
