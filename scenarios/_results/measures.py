"""The units in which people read a parameter: delay as range, Doppler as speed, angles in degrees."""

from collections.abc import Callable, Sequence
from math import pi
from typing import NamedTuple

from scenarios._results.row import Row
from waveforms._core import SPEED_OF_LIGHT, checks, quantity


class Measure(NamedTuple):
    """One way to show the rows of `parameter`. `factor` takes a row's values to `unit`.

    Only a `prefixed` unit takes SI prefixes.
    """

    name: str
    parameter: str
    unit: str
    factor: Callable[[Row], float] = lambda row: 1.0
    prefixed: bool = True

    @property
    def title(self) -> str:
        """The name within a sentence."""
        return self.name.replace("doppler_rate", "Doppler rate").replace("doppler", "Doppler")

    def text(self, value: float, digits: int = 4) -> str:
        """A `value` in this unit."""
        if self.prefixed:
            return quantity(value, self.unit, digits)
        return quantity(value, "", digits) + " " * (self.unit != "°") + self.unit


def capital(text: str) -> str:
    """`text` at the start of a sentence."""
    return text[:1].upper() + text[1:]


def _range(row: Row) -> float:
    return (row.wave_speed or SPEED_OF_LIGHT) / 2


def _speed(row: Row) -> float:
    assert row.carrier is not None
    return _range(row) / row.carrier


RANGE = Measure("range", "delay", "m", _range, prefixed=False)
SPEED = Measure("speed", "doppler", "m/s", _speed, prefixed=False)
ACCELERATION = Measure("acceleration", "doppler_rate", "m/s²", _speed, prefixed=False)
_PHYSICAL = (RANGE, SPEED, ACCELERATION)


def own_measure(row: Row) -> Measure:
    """The row's parameter under its own name."""
    name = row.parameter or ""
    if row.unit == "rad":
        return Measure(name, name, "°", lambda row: 180 / pi, prefixed=False)
    return Measure(name, name, row.unit or "")


def physical_measure(row: Row) -> Measure:
    """Range, speed or acceleration in place of the parameter, where the carrier is known."""
    known = {each.parameter: each for each in _PHYSICAL if row.carrier is not None}
    return known.get(row.parameter or "") or own_measure(row)


def measures(
    rows: Sequence[Row], names: str | Sequence[str] | None, extra: Sequence[Measure] = ()
) -> list[Measure]:
    """The measures with these `names`; by default each parameter of `rows`, in their order."""
    own = {row.parameter: own_measure(row) for row in rows if row.parameter is not None}
    if names is None:
        return list(own.values())
    offered = own | {each.name: each for each in _PHYSICAL if each.parameter in own}
    offered |= {each.name: each for each in extra}
    if not offered:
        raise ValueError(f"parameter={checks.show(names)} is not in results of noise alone; leave it out.")
    listed = names if isinstance(names, list | tuple) and names else [names]
    chosen = [offered[checks.choice("parameter", name, tuple(offered))] for name in listed]
    for measure in (SPEED, ACCELERATION):
        if measure in chosen and any(row.carrier is None for row in rows):
            raise ValueError(
                f"parameter={measure.name!r} needs the carrier, which these results do not hold; pass "
                "MonteCarlo(carrier=...), or give carrier under [grid] in a scenario file."
            )
    return chosen
