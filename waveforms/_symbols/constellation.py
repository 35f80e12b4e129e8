"""Constellations: independent symbols from a finite set of points."""

from math import isqrt, sqrt
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, cis, power
from waveforms._symbols.probe import Moments
from waveforms._symbols.sources import SymbolSource

MAX_POINTS = 4096


def _power_of_two(name: str, value: Any) -> int:
    order = checks.integer(name, value, 2, MAX_POINTS)
    if order & (order - 1):
        raise ValueError(f"{name}={order} is not a power of two; pass 2, 4, 8, 16, …")
    return order


def _gray_ranks(count: int) -> Array:
    """Return the position, along a line or a circle, of each of `count` Gray labels."""
    ranks = np.arange(count)
    return np.argsort(ranks ^ (ranks >> 1))


class Constellation(SymbolSource):
    """Independent symbols from any set of points, which are scaled to mean power 1.

    For bit errors the number of points must be a power of two. The binary digits of a point's index are then
    its bits.

    Parameters
    ----------
    points : array_like, shape (count,)
        From 2 to 4096 distinct complex numbers.
    probabilities : array_like, shape (count,), optional
        The relative weight of each point. By default the points are equally likely.

    Examples
    --------
    >>> from waveforms import Constellation
    >>> Constellation([0, 1], probabilities=[3, 1]).points.real
    array([0., 2.])
    """

    # The scaled points, and their probabilities if any were given. Stored studies depend on this name.
    _given: tuple[tuple[complex, ...], tuple[float, ...] | None] = ((), None)

    def __init__(self, points: ArrayLike, *, probabilities: ArrayLike | None = None) -> None:
        values = checks.array("points", points, complex)
        if values.ndim != 1 or not 2 <= len(np.unique(values)) == values.size <= MAX_POINTS:
            raise ValueError(
                f"points={checks.show(points)} is not an alphabet; pass 2 to {MAX_POINTS} distinct numbers."
            )
        if probabilities is None:
            weights = np.ones(len(values))
        else:
            weights = checks.vector("probabilities", probabilities)
        if len(weights) != len(values) or weights.min() < 0 or np.count_nonzero(weights) < 2:
            raise ValueError(
                f"probabilities={checks.show(probabilities)} does not fit; pass a weight of 0 or more for "
                f"each of the {len(values)} points, two of them above 0."
            )
        # Dividing by the largest first keeps the squares and sums from overflowing.
        values = values / np.abs(values).max()
        weights = weights / weights.max()
        values = values / np.sqrt(np.average(power(values), weights=weights))
        weights = weights / weights.sum()
        given_probabilities = None if probabilities is None else tuple(weights.tolist())
        self._given = (tuple(values.tolist()), given_probabilities)

    @property
    def points(self) -> Array:
        """The points. In `PSK` and `QAM` their order makes the bits Gray-coded."""
        return np.array(self._given[0])

    @property
    def probabilities(self) -> Array:
        """The probability of each point."""
        count = len(self.points)
        return np.full(count, 1 / count) if self._given[1] is None else np.array(self._given[1])

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        points = self.points
        probabilities = self.probabilities
        if np.ptp(probabilities):
            return rng.choice(points, shape, p=probabilities)
        return points.take(rng.integers(len(points), size=shape))

    def moments(self, shape: tuple[int, int]) -> Moments:
        points = self.points
        probabilities = self.probabilities
        # A rounding error in the mean would count as a pilot. Adding 0 turns −0.0 into 0.0.
        mean = np.round(probabilities @ points, 12) + 0
        variance = np.round(probabilities @ power(points - mean), 12)
        return np.full(shape, mean if mean else 0.0), np.full(shape, variance)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(self._given)

    def __repr__(self) -> str:
        note = ", shaped" if np.ptp(self.probabilities) else ""
        return f"{type(self).__name__}({len(self.points)} points{note})"


@attrs.frozen
class PSK(Constellation):
    """Phase-shift keying (PSK), with Gray-coded bits.

    `PSK(2)` is ±1, and `PSK(4)` is (±1 ± j)/√2.

    Parameters
    ----------
    order : int, default 4
        The number of points, a power of two from 2 to 4096.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import PSK
    >>> np.angle(PSK(4).points, deg=True).round()
    array([  45.,  135.,  -45., -135.])
    """

    order: int = attrs.field(default=4, validator=checks.field(_power_of_two))

    @property
    def points(self) -> Array:
        rotation = 1 / 8 if self.order == 4 else 0  # in cycles; QPSK lies on the diagonals
        return cis(_gray_ranks(self.order) / self.order + rotation)


@attrs.frozen
class QAM(Constellation):
    """Square quadrature amplitude modulation (QAM), with Gray-coded bits and mean power 1.

    Parameters
    ----------
    order : {4, 16, 64, 256, 1024, 4096}, default 16
        The number of points.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import QAM
    >>> np.unique(QAM(16).points.real * np.sqrt(10)).round()
    array([-3., -1.,  1.,  3.])
    """

    order: int = attrs.field(default=16, validator=checks.field(_power_of_two))

    def __attrs_post_init__(self) -> None:
        if isqrt(self.order) ** 2 != self.order:
            raise ValueError(f"order={self.order} is not a square; pass 4, 16, 64, 256, 1024 or 4096.")

    @property
    def points(self) -> Array:
        side = isqrt(self.order)
        levels = 2 * _gray_ranks(side) - (side - 1)
        mean_power = 2 * (self.order - 1) / 3
        return (levels[:, None] + 1j * levels).ravel() / sqrt(mean_power)
