"""Targets drawn uniformly over a window.

A minimum separation is met by rejection sampling of whole scenes. Drawing only the target that is too close
again would be quicker, but the allowed scenes would then not be equally likely.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._scene.scene import BatchScene
from waveforms._scene.target import MAX_TARGETS, require_measured
from waveforms._scene.window import SearchWindow, as_window, require_finite_distance

_PLANE = 2  # delay and Doppler, the coordinates that every link has
_RAREST = 1e-4  # rejection sampling gives up if a smaller share of the candidates is accepted
_CANDIDATES = 256  # scenes that are tried at once; changing it changes the seeded draws


def _gains(name: str, value: ArrayLike) -> tuple[complex, ...]:
    gains = tuple(checks.gain(name, gain) for gain in np.ravel(value).tolist())
    checks.integer(f"The length of {name}", len(gains), 1, MAX_TARGETS)
    return gains


def _cell(name: str, value: ArrayLike) -> tuple[float, ...]:
    cell = tuple(checks.positive(name, width) for width in checks.vector(name, value))
    checks.integer(f"The length of {name}", len(cell), _PLANE)
    return cell


@attrs.frozen
class UniformTargets(BatchScene):
    """Targets that are drawn anew in each trial, uniformly over a window.

    For a link with an array the angles are drawn too, uniformly in radians, and any distance uniformly in
    metres. With a single target, a study's results include the Ziv-Zakai bound for this prior.

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate.
    gains : sequence of complex, default (1,)
        The gain of each target. There are as many targets as gains.
    separation : float, default 0
        Every two targets are at least this many resolution cells apart, in at least one coordinate. All the
        scenes that meet this condition are equally likely.
    resolution : sequence of float, optional
        The size of a resolution cell, as `Link.resolution` gives it. By default it is the coarsest among the
        links that the scene is used with, in the coordinates that all of them measure.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import SearchWindow
    >>> from waveforms import UniformTargets
    >>> window = SearchWindow(delay=(0, 200e-9), doppler=(-5e3, 5e3))
    >>> targets = UniformTargets(window, gains=[1, 0.5]).draw(np.random.default_rng(0))
    >>> [0 <= target.delay <= 200e-9 for target in targets]
    [True, True]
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
        """Map `shares`, from 0 to 1 along the window's sides `names`, to places in SI units."""
        if "distance" in names:
            require_finite_distance(self.window.distance, "The window of UniformTargets")
        low, high = np.array([getattr(self.window, name) for name in names]).T
        return low + (high - low) * shares

    def _sample(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> tuple[Array, Array]:
        require_measured(self.window, names, "The window of UniformTargets")
        shape = (count, len(self.gains))
        if self.separation:
            first_shares = self._separated_shares(rng, count, names)
        else:
            first_shares = rng.random((*shape, _PLANE))
        # Further coordinates are drawn last, so that links with and without them share the rest.
        further_shares = [rng.random(shape) for _ in names[first_shares.shape[2] :]]
        shares = np.dstack([first_shares, *further_shares])
        return self._places(shares, names), np.array([self.gains])

    def _from_cube(
        self, points: Array, rng: np.random.Generator, names: Sequence[str]
    ) -> tuple[Array, Array]:
        if self.separation:
            return self._sample(rng, len(points), names)
        return self._places(points, names), np.array([self.gains])

    def _separated_shares(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> Array:
        """Draw `count` scenes whose targets are separated, as shares of the window's sides.

        The result has shape (count, targets, coordinates), for the coordinates that have a `resolution`.
        """
        if self.resolution is None:
            raise ValueError(
                f"separation={self.separation:g} is in cells, which only a link knows; to draw such a scene "
                "yourself, pass UniformTargets(..., resolution=link.resolution)."
            )
        names = names[: len(self.resolution)]
        accepted: list[Array] = []
        tried = 0
        while len(accepted) < count:
            if tried * _RAREST > len(accepted) + 4:  # the margin keeps an unlucky start from failing
                raise ValueError(
                    f"separation={self.separation:g} leaves {len(self.gains)} targets too little room in "
                    f"{self.window}; widen the window, or pass a smaller separation or fewer gains."
                )
            shares = rng.random((_CANDIDATES, len(self.gains), len(names)))
            tried += _CANDIDATES
            places = self._places(shares, names)
            cells = _as_resolved(places, names) / self.resolution[: len(names)]
            for target in range(1, len(self.gains)):
                distances_to_earlier = np.abs(cells[:, :target] - cells[:, target, None]).max(axis=2)
                separated = distances_to_earlier.min(axis=1) >= self.separation
                shares = shares[separated]
                cells = cells[separated]
            accepted.extend(shares)
        return np.array(accepted[:count])


def _as_resolved(places: Array, names: Sequence[str]) -> Array:
    """Convert SI `places` (..., names) to the units of `Link.resolution`: cosines and inverse metres."""
    columns = dict(zip(names, np.moveaxis(places, -1, 0), strict=True))
    for angle, elevation in (("angle", "elevation"), ("departure", "departure_elevation")):
        if angle in columns:
            columns[angle] = np.sin(columns[angle]) * np.cos(columns.get(elevation, 0))
        if elevation in columns:
            columns[elevation] = np.sin(columns[elevation])
    if "distance" in columns:
        columns["distance"] = 1 / columns["distance"]
    return np.stack(list(columns.values()), axis=-1)
