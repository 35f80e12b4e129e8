"""A box in a target's coordinates. Estimators search it, and bounds take it as a prior."""

from typing import Any

import attrs

from waveforms import _checks as checks


def as_interval(name: str, value: Any) -> tuple[float, float]:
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
    checks.angles(name, value)
    return as_interval(name, value)


@attrs.frozen
class SearchWindow:
    """Where a target may be: `delay` in seconds and `doppler` in hertz, each (lowest, highest).

    `angle` is in radians; a link with an array needs it, and any other ignores it. So it is with
    `doppler_rate`, in hertz per second, and a link that is `accelerating`. Where lowest equals highest, that
    coordinate is known, and is not searched.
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
    """`value`, if it is a window."""
    return checks.instance(
        name, value, SearchWindow, "SearchWindow(delay=(0, 208e-9), doppler=(-750e3, 750e3))"
    )


def steady_by_default(extent: SearchWindow) -> SearchWindow:
    """Return a scene's `extent`, with a Doppler rate of 0 if it states none."""
    if as_window("extent", extent).doppler_rate is None:
        return attrs.evolve(extent, doppler_rate=(0, 0))
    return extent
