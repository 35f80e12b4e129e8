"""A point target."""

from collections.abc import Iterable, Sequence
from typing import Self

import attrs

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
    """

    delay: float = attrs.field(validator=checks.field(checks.real))
    doppler: float = attrs.field(default=0.0, validator=checks.field(checks.real))
    gain: complex = attrs.field(default=1 + 0j, validator=checks.field(checks.gain))
    angle: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(_angle))

    @classmethod
    def from_range(
        cls, range: float, *, speed: float = 0.0, carrier: float, gain: complex = 1, angle: float = 0.0
    ) -> Self:
        """A monostatic target `range` metres away, closing at `speed` m/s, seen at `carrier` hertz.

        delay = 2·range/c and Doppler = 2·speed·carrier/c.

        >>> round(Target.from_range(150, speed=30, carrier=28e9).doppler)
        5604
        """
        closing = checks.real("speed", speed, -SPEED_OF_LIGHT, SPEED_OF_LIGHT)
        return cls(
            delay=2 * checks.real("range", range, 0) / SPEED_OF_LIGHT,
            doppler=2 * closing * checks.positive("carrier", carrier) / SPEED_OF_LIGHT,
            gain=gain,
            angle=angle,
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
