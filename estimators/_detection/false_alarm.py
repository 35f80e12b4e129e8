"""The chance that noise alone lifts the likelihood above a level somewhere in the window.

The search is continuous, so counting independent cells would understate it several times. Instead
it is the expected Euler characteristic of the region above the level: one term each for the window's
corners, edges and area, measured by how fast the link's own echo turns as the target moves.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from estimators._search.search import Search
from waveforms._core import Array, Echoes, gram

_DELAY_SAMPLES = 4


class Extent(NamedTuple):
    """Half the window's perimeter, and its area, for each frame, in the metric of unit-norm echoes."""

    edge: Array
    area: Array

    @classmethod
    def of(cls, search: Search, echoes: Echoes) -> Self:
        low, high = search.box
        edges, areas = [], []
        # Irrational steps keep the samples off whole delays, where a channel may have a kink.
        for share in (np.arange(_DELAY_SAMPLES) + 0.381966) / _DELAY_SAMPLES:
            inner = gram(echoes.jet(*(low + share * (high - low))[:, None]))
            norm = np.where(inner[:, :1, :1].real > 1e-12, inner[:, :1, :1].real, np.inf)
            metric = ((inner[:, 1:, 1:] - inner[:, 1:, :1] * inner[:, :1, 1:] / norm) / norm).real
            edges.append(np.sqrt(np.abs(np.einsum("fii->fi", metric))) @ (high - low))
            areas.append(np.sqrt(np.abs(np.linalg.det(metric))) * np.prod(high - low))
        return cls(np.mean(edges, axis=0), np.mean(areas, axis=0))

    def tail(self, frames: Array, level: Array) -> Array:
        """P(max |aᴴy|²/(‖a‖²·N0) > level)."""
        rim = self.edge[frames] * np.sqrt(level / np.pi)
        inner = self.area[frames] * np.maximum(2 * level - 1, 0) / (2 * np.pi)
        return _probability((1 + rim + inner) * np.exp(-level), level)

    def beta_tail(self, frames: Array, share: Array, size: int) -> Array:
        """P(max |aᴴy|²/(‖a‖²·‖y‖²) > share) in `size` complex dimensions, whatever the noise power."""
        share = np.clip(share, 0, 1 - 1e-15)
        rest = 1 - share
        rim = self.edge[frames] * np.sqrt(share * rest / np.pi) * np.exp(gammaln(size) - gammaln(size - 0.5))
        inner = self.area[frames] * np.maximum((2 * size - 1) * share - 1, 0) / (2 * np.pi)
        return _probability((rest + rim + inner) * np.exp((size - 2) * np.log(rest)), share * size)


def _probability(expected: Array, level: Array) -> Array:
    """At least one of an `expected` number of excursions. Below the noise's mean, that is certain."""
    return np.where(level > 1, -np.expm1(-expected), 1.0)
