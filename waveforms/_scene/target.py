"""A point target."""

from collections.abc import Iterable, Sequence
from typing import Self

import attrs
import numpy as np

from waveforms import _checks as checks

SPEED_OF_LIGHT = 299_792_458.0
MAX_TARGETS = 64


def _angle(name: str, value: object) -> float:
    return float(checks.angles(name, checks.real(name, value)))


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
        The direction, in radians from broadside. Only a link with an array sees it.
    doppler_rate : float, default 0
        The rate of change of the Doppler shift, in hertz per second. It needs `Link(accelerating=True)`.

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
        )


def require_measured(
    doppler_rate: float | tuple[float, float] | None, names: Sequence[str], owner: str
) -> None:
    """Refuse a `doppler_rate` that would change the echo, if it is not among a link's coordinates `names`."""
    if np.any(doppler_rate or 0) and "doppler_rate" not in names:
        raise ValueError(
            f"{owner} has doppler_rate={checks.show(doppler_rate)}, but the link does not measure it; pass "
            "Link(..., accelerating=True). For a receiver that ignores it, pass the plain link as assumed=."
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
