"""Alphabets: independent symbols from a few points."""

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
    """The place, along a line or circle, of each Gray label."""
    ranks = np.arange(count)
    return np.argsort(ranks ^ (ranks >> 1))


class Constellation(SymbolSource):
    """Independent symbols from any `points`, which are scaled to mean power 1.

    `probabilities` are relative weights, equal by default. For bit errors the number of points must be a
    power of two: the binary digits of a point's index are its bits.

    >>> Constellation([0, 1], probabilities=[3, 1]).points.real
    array([0., 2.])
    """

    _given: tuple[tuple[complex, ...], tuple[float, ...] | None] = ((), None)

    def __init__(self, points: ArrayLike, *, probabilities: ArrayLike | None = None) -> None:
        values = checks.array("points", points, complex)
        if values.ndim != 1 or not 2 <= len(np.unique(values)) == values.size <= MAX_POINTS:
            raise ValueError(
                f"points={checks.show(points)} is not an alphabet; pass 2 to {MAX_POINTS} distinct numbers."
            )
        weights = (
            np.ones(len(values)) if probabilities is None else checks.vector("probabilities", probabilities)
        )
        if len(weights) != len(values) or weights.min() < 0 or np.count_nonzero(weights) < 2:
            raise ValueError(
                f"probabilities={checks.show(probabilities)} does not fit; pass a weight of 0 or more for "
                f"each of the {len(values)} points, two of them above 0."
            )
        values, weights = values / np.abs(values).max(), weights / weights.max()
        values, weights = (
            values / np.sqrt(np.average(power(values), weights=weights)),
            weights / weights.sum(),
        )
        self._given = tuple(values.tolist()), None if probabilities is None else tuple(weights.tolist())

    @property
    def points(self) -> Array:
        """The points. In `PSK` and `QAM` their order makes the bits Gray-coded."""
        return np.array(self._given[0])

    @property
    def probabilities(self) -> Array:
        """Each point's."""
        count = len(self.points)
        return np.full(count, 1 / count) if self._given[1] is None else np.array(self._given[1])

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        points, weights = self.points, self.probabilities
        return (
            rng.choice(points, shape, p=weights)
            if np.ptp(weights)
            else points[rng.integers(len(points), size=shape)]
        )

    def moments(self, shape: tuple[int, int]) -> Moments:
        points, weights = self.points, self.probabilities
        mean = np.round(weights @ points, 12) + 0  # so that rounding makes no pilot
        return np.full(shape, mean if mean else 0.0), np.full(
            shape, np.round(weights @ power(points - mean), 12)
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(self._given)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({len(self.points)} points{', shaped' * bool(np.ptp(self.probabilities))})"
        )


@attrs.frozen
class PSK(Constellation):
    """Phase-shift keying. `PSK(2)` is ±1 and `PSK(4)`, the default, is (±1 ± j)/√2."""

    order: int = attrs.field(default=4, validator=checks.field(_power_of_two))

    @property
    def points(self) -> Array:
        return cis(_gray_ranks(self.order) / self.order + (1 / 8 if self.order == 4 else 0))


@attrs.frozen
class QAM(Constellation):
    """Square quadrature amplitude modulation."""

    order: int = attrs.field(default=16, validator=checks.field(_power_of_two))

    def __attrs_post_init__(self) -> None:
        if isqrt(self.order) ** 2 != self.order:
            raise ValueError(f"order={self.order} is not a square; pass 4, 16, 64, 256, 1024 or 4096.")

    @property
    def points(self) -> Array:
        side = isqrt(self.order)
        levels = 2 * _gray_ranks(side) - (side - 1)
        return (levels[:, None] + 1j * levels).ravel() / sqrt(2 * (self.order - 1) / 3)
