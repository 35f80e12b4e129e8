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
    """An echo: round-trip `delay` in seconds, `doppler` in hertz, and complex `gain`.

    An approaching target has positive Doppler. The gain has its stated phase at the first sample
    after the first prefix. `angle` is in radians from broadside, and only a link with an array sees it.
    `doppler_rate` is in hertz per second, and needs `Link(accelerating=True)`. Where delay and Doppler
    change during a frame, they are those of its middle.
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
        """A monostatic target `range` metres away, closing at `speed` m/s, seen at `carrier` hertz.

        With c the `wave_speed`, delay = 2·range/c and Doppler = 2·speed·carrier/c. The `acceleration`, in
        m/s², is how fast the closing speed grows, and gives the Doppler rate likewise.

        >>> round(Target.from_range(150, speed=30, carrier=28e9).doppler)
        5604
        """
        wave_speed = checks.positive("wave_speed", wave_speed)
        closing = checks.real("speed", speed, -wave_speed, wave_speed)
        carrier = checks.positive("carrier", carrier)
        return cls(
            delay=2 * checks.real("range", range, 0) / wave_speed,
            doppler=2 * closing * carrier / wave_speed,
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
    """One target or a sequence of them, as a tuple."""
    if hasattr(targets, "draw"):
        raise TypeError(f"targets={checks.show(targets)} is random; pass one draw, as in scene.draw(rng).")
    several = isinstance(targets, Iterable) and not isinstance(targets, str)
    found = tuple(targets) if several else (targets,)  # type: ignore[arg-type]
    if not found and not allow_none:
        raise ValueError(f"targets={checks.show(targets)} is empty; pass at least one Target.")
    checks.size_limit("The number of targets", len(found), MAX_TARGETS, "pass fewer")
    return tuple(checks.instance("targets", each, Target, "Target(delay=68e-9)") for each in found)
