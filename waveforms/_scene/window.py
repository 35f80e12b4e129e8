"""A box in a target's coordinates. Estimators search it, and bounds take it as a prior."""

from typing import Any

import attrs

from waveforms import _checks as checks


def as_interval(name: str, value: Any) -> tuple[float, float]:
    """Check that `value` is a pair (lowest, highest), and return it as floats."""
    limits = checks.array(name, value)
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

    Examples
    --------
    >>> from estimators import SearchWindow
    >>> SearchWindow(delay=(0, 200e-9), doppler=(-5e3, 5e3)).doppler
    (-5000.0, 5000.0)
    """

    delay: tuple[float, float] = attrs.field(validator=checks.field(as_interval))
    doppler: tuple[float, float] = attrs.field(validator=checks.field(as_interval))
    angle: tuple[float, float] | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(checks.field(as_angles))
    )
    doppler_rate: tuple[float, float] | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(checks.field(as_interval))
    )


def as_window(name: str, value: object) -> SearchWindow:
    """Check that `value` is a `SearchWindow`, and return it."""
    return checks.instance(
        name, value, SearchWindow, "SearchWindow(delay=(0, 208e-9), doppler=(-750e3, 750e3))"
    )


def steady_by_default(extent: SearchWindow) -> SearchWindow:
    """Return a scene's `extent`, with a Doppler rate of 0 if it states none."""
    if as_window("extent", extent).doppler_rate is None:
        return attrs.evolve(extent, doppler_rate=(0, 0))
    return extent
