"""A box in a target's coordinates. Estimators search it, and bounds take it as a prior."""

from typing import Any

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array


def as_interval(name: str, value: Any) -> tuple[float, float]:
    """Check that `value` is a pair (lowest, highest), and return it as floats."""
    return _ordered(name, value, checks.array(name, value))


def as_distances(name: str, value: Any) -> tuple[float, float]:
    """Check that `value` is an interval of distances, which may end at infinity, and return it as floats."""
    return _ordered(name, value, checks.distances(name, value))


def _ordered(name: str, value: Any, limits: Array) -> tuple[float, float]:
    """Return the `limits` that a user's `value` holds, if they are a lowest and a highest one."""
    if limits.shape != (2,):
        raise ValueError(f"{name}={checks.show(value)} is not an interval; pass (lowest, highest).")
    low, high = limits.tolist()
    if low > high:
        raise ValueError(
            f"{name}={checks.show(value)} is an empty window; pass (lowest, highest) with lowest ≤ highest."
        )
    return low, high


def as_angles(name: str, value: Any) -> tuple[float, float]:
    """Check that `value` is an interval of angles in radians, and return it as floats."""
    checks.angles(name, value)
    return as_interval(name, value)


_ANGLES = attrs.validators.optional(checks.field(as_angles))


@attrs.frozen
class SearchWindow:
    """The range of each coordinate in which a target may be.

    Each range is a pair (lowest, highest). If the two are equal, that coordinate is known and is not
    searched.

    Parameters
    ----------
    delay : (float, float)
        The range of delays, in seconds.
    doppler : (float, float)
        The range of Doppler shifts, in hertz.
    angle : (float, float), optional
        The range of angles, in radians from broadside. A link with an array needs it, and any other link
        ignores it.
    doppler_rate : (float, float), optional
        The range of Doppler rates, in hertz per second. A link that is `accelerating` needs it, and any other
        link ignores it.
    elevation : (float, float), optional
        The range of elevations in radians, for a link whose elements differ in height.
    distance : (float, float), optional
        The range of distances in metres, for a link in the near field. The highest may be infinite.
    departure, departure_elevation : (float, float), optional
        The ranges of the azimuth and the elevation at the transmit array in radians, for a bistatic link.

    Examples
    --------
    >>> from estimators import SearchWindow
    >>> SearchWindow(delay=(0, 200e-9), doppler=(-5e3, 5e3)).doppler
    (-5000.0, 5000.0)
    """

    delay: tuple[float, float] = attrs.field(validator=checks.field(as_interval))
    doppler: tuple[float, float] = attrs.field(validator=checks.field(as_interval))
    angle: tuple[float, float] | None = attrs.field(default=None, kw_only=True, validator=_ANGLES)
    doppler_rate: tuple[float, float] | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(checks.field(as_interval))
    )
    elevation: tuple[float, float] | None = attrs.field(default=None, kw_only=True, validator=_ANGLES)
    distance: tuple[float, float] | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(checks.field(as_distances))
    )
    departure: tuple[float, float] | None = attrs.field(default=None, kw_only=True, validator=_ANGLES)
    departure_elevation: tuple[float, float] | None = attrs.field(
        default=None, kw_only=True, validator=_ANGLES
    )


def as_window(name: str, value: object) -> SearchWindow:
    """Check that `value` is a `SearchWindow`, and return it."""
    return checks.instance(
        name, value, SearchWindow, "SearchWindow(delay=(0, 208e-9), doppler=(-750e3, 750e3))"
    )


def steady_by_default(extent: SearchWindow) -> SearchWindow:
    """Return a scene's `extent`, with a Doppler rate and elevations of 0 where it states none."""
    as_window("extent", extent)
    names = ("doppler_rate", "elevation", "departure_elevation")
    defaults: dict[str, Any] = {name: (0, 0) for name in names if getattr(extent, name) is None}
    return attrs.evolve(extent, **defaults)


def require_finite_distance(distances: Any, owner: str) -> None:
    """Refuse the far field as the true distance of a scene's target, since no error could be measured."""
    if np.isinf(distances).any():
        raise ValueError(
            f"{owner} has distance={checks.show(distances)}, but the link is in the near field; pass finite "
            "distances in metres."
        )
