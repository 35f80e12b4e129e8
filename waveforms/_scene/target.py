"""A point target."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from waveforms import _checks as checks

SPEED_OF_LIGHT = 299_792_458.0
MAX_TARGETS = 64
SPATIAL = ("angle", "elevation", "distance", "departure", "departure_elevation")
"""The coordinates that arrays measure."""
COORDINATES = ("delay", "doppler", *SPATIAL, "doppler_rate")
"""Every coordinate, in the order in which a link lists those that it measures."""


def _angle(name: str, value: object) -> float:
    return float(checks.angles(name, checks.real(name, value)))


def _distance(name: str, value: object) -> float:
    return np.inf if isinstance(value, float) and value == np.inf else checks.positive(name, value)


@attrs.frozen
class Target:
    """A point target, described by the delay, Doppler shift and gain of its echo.

    If delay and Doppler change during a frame, the values are those at the middle of the frame.

    Parameters
    ----------
    delay : float
        The round-trip delay, in seconds.
    doppler : float, default 0
        The Doppler shift, in hertz. It is positive for an approaching target.
    gain : complex, default 1
        The complex amplitude of the echo. It has this phase at the first sample after the first prefix.
    angle : float, default 0
        The azimuth, in radians from broadside. Only a link with an array sees it.
    doppler_rate : float, default 0
        The rate of change of the Doppler shift, in hertz per second. It needs `Link(accelerating=True)`.
    elevation : float, default 0
        The elevation in radians, positive upwards. It needs an array whose elements differ in height.
    distance : float, default inf
        The distance from the receive array's origin, in metres. It needs `Link(near_field=True)`. It sets the
        curvature of the wavefront, and is independent of `delay`.
    departure, departure_elevation : float, default 0
        The azimuth and the elevation at the transmit array, in radians. They need `Link(bistatic=True)`.

    Examples
    --------
    >>> from waveforms import Target
    >>> Target(delay=68e-9, doppler=5e3, gain=0.5j).gain
    0.5j
    >>> round(Target.from_range(150, speed=30, carrier=28e9).doppler)
    5604
    """

    delay: float = attrs.field(validator=checks.field(checks.real))
    doppler: float = attrs.field(default=0.0, validator=checks.field(checks.real))
    gain: complex = attrs.field(default=1 + 0j, validator=checks.field(checks.gain))
    angle: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(_angle))
    doppler_rate: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(checks.real))
    elevation: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(_angle))
    distance: float = attrs.field(default=np.inf, kw_only=True, validator=checks.field(_distance))
    departure: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(_angle))
    departure_elevation: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(_angle))

    @classmethod
    def from_range(
        cls,
        range: float,
        *,
        speed: float = 0.0,
        carrier: float,
        gain: complex = 1,
        angle: float = 0.0,
        acceleration: float = 0.0,
        wave_speed: float = SPEED_OF_LIGHT,
        elevation: float = 0.0,
        near_field: bool = False,
    ) -> Self:
        """Build the target of a monostatic radar from its range and speed.

        Parameters
        ----------
        range : float
            The distance to the target, in metres.
        speed : float, default 0
            The closing speed, in m/s. It is positive for an approaching target.
        carrier : float
            The carrier frequency, in hertz.
        gain : complex, default 1
            The complex amplitude of the echo.
        angle : float, default 0
            The direction, in radians from broadside.
        acceleration : float, default 0
            The rate at which the closing speed grows, in m/s².
        wave_speed : float, optional
            The speed c of the wave, in m/s. By default it is the speed of light.
        elevation : float, default 0
            The elevation, in radians.
        near_field : bool, default False
            Whether the range is the target's `distance` too, for a link in the near field.

        Returns
        -------
        Target
            The target with delay 2·range/c, Doppler 2·speed·carrier/c and Doppler rate
            2·acceleration·carrier/c.
        """
        wave_speed = checks.positive("wave_speed", wave_speed)
        speed = checks.real("speed", speed, -wave_speed, wave_speed)
        carrier = checks.positive("carrier", carrier)
        return cls(
            delay=2 * checks.real("range", range, 0) / wave_speed,
            doppler=2 * speed * carrier / wave_speed,
            gain=gain,
            angle=angle,
            doppler_rate=2 * checks.real("acceleration", acceleration) * carrier / wave_speed,
            elevation=elevation,
            distance=range if checks.flag("near_field", near_field) else np.inf,
        )


_LEVEL_ARRAY = (
    "use an array whose elements differ in height, such as a PlanarArray. A level line sees only the cone "
    "angle, so for that pass {0}=asin(cos(elevation)·sin({0})) alone"
)
# For each coordinate: the one with which it changes the echo, and how to make a link measure it.
_OPTIONAL = {
    "doppler_rate": ("doppler", "pass Link(..., accelerating=True)"),
    "elevation": ("angle", _LEVEL_ARRAY.format("angle")),
    "distance": ("angle", "pass Link(..., near_field=True)"),
    "departure_elevation": ("departure", _LEVEL_ARRAY.format("departure")),
}


def _is_set(source: Any, name: str) -> bool:
    """Return whether `source` has a value or a range of the coordinate `name` that is not the default."""
    value = getattr(source, name, None)
    default = np.inf if name == "distance" else 0
    return value not in (None, default, (default, default))


def require_measured(source: Any, names: Sequence[str], owner: str) -> None:
    """Refuse a coordinate that would change the echo, if it is not among a link's coordinates `names`.

    `source` is a target, or a window or clutter, which hold ranges. Messages call it `owner`.
    """
    for name, (companion, remedy) in _OPTIONAL.items():
        if companion in names and name not in names and _is_set(source, name):
            raise ValueError(
                f"{owner} has {name}={checks.show(getattr(source, name))}, but the link does not measure it; "
                f"{remedy}. For a receiver that ignores it, pass the plain link as assumed=."
            )


def require_one_direction(source: Any, owner: str) -> None:
    """Refuse a direction of departure, for a link whose transmit array shares the direction of arrival."""
    for name in ("departure", "departure_elevation"):
        if _is_set(source, name):
            raise ValueError(
                f"{owner} has {name}={checks.show(getattr(source, name))}, but the link's tx_array sees the "
                "direction of arrival; pass Link(..., bistatic=True)."
            )


Targets = Target | Sequence[Target]


def as_targets(targets: Targets, *, allow_none: bool = False) -> tuple[Target, ...]:
    """Check one target or a sequence of them, and return a tuple. With `allow_none` it may be empty."""
    if hasattr(targets, "draw"):
        raise TypeError(f"targets={checks.show(targets)} is random; pass one draw, as in scene.draw(rng).")
    several = isinstance(targets, Iterable) and not isinstance(targets, str)
    items = tuple(targets) if several else (targets,)  # type: ignore[arg-type]
    if not items and not allow_none:
        raise ValueError(f"targets={checks.show(targets)} is empty; pass at least one Target.")
    checks.size_limit("The number of targets", len(items), MAX_TARGETS, "pass fewer")
    return tuple(checks.instance("targets", item, Target, "Target(delay=68e-9)") for item in items)
