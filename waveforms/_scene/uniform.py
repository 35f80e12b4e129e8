"""Targets drawn evenly over a window."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._scene.scene import BatchScene
from waveforms._scene.target import MAX_TARGETS, require_measured
from waveforms._scene.window import SearchWindow, as_window

_PLANE = 2  # the coordinates that every link has
_RAREST = 1e-4  # the least share of candidates that may pass the separation


def _gains(name: str, value: ArrayLike) -> tuple[complex, ...]:
    gains = tuple(checks.gain(name, each) for each in np.ravel(value).tolist())
    checks.integer(f"The length of {name}", len(gains), 1, MAX_TARGETS)
    return gains


def _cell(name: str, value: ArrayLike) -> tuple[float, ...]:
    cell = tuple(checks.positive(name, each) for each in checks.vector(name, value))
    checks.integer(f"The length of {name}", len(cell), _PLANE)
    return cell


@attrs.frozen
class UniformTargets(BatchScene):
    """Targets drawn anew in each trial, uniformly over `window`: one for each of `gains`.

    For a link with an array that includes the angle, which is uniform in radians. With a single
    target, a study's results include the Ziv-Zakai bound for this prior.

    Parameters
    ----------
    separation : every two targets are at least this many resolution cells apart, in at least one
        coordinate. All the scenes that are so are equally likely.
    resolution : that cell, as `Link.resolution` gives it. By default it is the coarsest among the links
        that the scene is used with, in the coordinates that all of them measure.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    gains: Sequence[complex] = attrs.field(default=(1 + 0j,), validator=checks.field(_gains))
    separation: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(checks.real, 0))
    resolution: Sequence[float] | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(checks.field(_cell))
    )

    @property
    def extent(self) -> SearchWindow:
        return self.window

    def _places(self, shares: Array, names: Sequence[str]) -> Array:
        """The places at `shares`, from 0 to 1, of the way along the window's sides `names`."""
        low, high = np.array([getattr(self.window, name) for name in names]).T
        return low + (high - low) * shares

    def _sample(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> tuple[Array, Array]:
        require_measured(self.window.doppler_rate, names, "The window of UniformTargets")
        shape = (count, len(self.gains))
        first = self._apart(rng, count, names) if self.separation else rng.random((*shape, _PLANE))
        # Further coordinates are drawn last, so that links with and without them share the rest.
        shares = np.dstack([first, *(rng.random(shape) for _ in names[first.shape[2] :])])
        return self._places(shares, names), np.array([self.gains])

    def _from_cube(
        self, points: Array, rng: np.random.Generator, names: Sequence[str]
    ) -> tuple[Array, Array]:
        if self.separation:
            return self._sample(rng, len(points), names)
        return self._places(points, names), np.array([self.gains])

    def _apart(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> Array:
        """Shares along the coordinates that have a `resolution`, by rejection of whole scenes."""
        if self.resolution is None:
            raise ValueError(
                f"separation={self.separation:g} is in cells, which only a link knows; to draw such a scene "
                "yourself, pass UniformTargets(..., resolution=link.resolution)."
            )
        names, kept, tried = names[: len(self.resolution)], list[Array](), 0
        while len(kept) < count:
            if tried * _RAREST > len(kept) + 4:
                raise ValueError(
                    f"separation={self.separation:g} leaves {len(self.gains)} targets too little room in "
                    f"{self.window}; widen the window, or pass a smaller separation or fewer gains."
                )
            shares = rng.random((256, len(self.gains), len(names)))
            places, tried = self._places(shares, names), tried + len(shares)
            cells = (
                np.where(np.array(names) == "angle", np.sin(places), places) / self.resolution[: len(names)]
            )
            for k in range(1, len(self.gains)):
                clear = np.abs(cells[:, :k] - cells[:, k, None]).max(axis=2).min(axis=1) >= self.separation
                shares, cells = shares[clear], cells[clear]
            kept += list(shares)
        return np.array(kept[:count])
