"""The units in which people read a parameter: delay as range, Doppler as speed, and angles in degrees."""

from collections.abc import Callable, Sequence
from math import pi
from typing import NamedTuple

from scenarios._results.row import Row
from waveforms._core import SPEED_OF_LIGHT, checks, quantity

_TITLES = {"doppler": "Doppler", "doppler_rate": "Doppler rate", "departure_elevation": "departure elevation"}


class Measure(NamedTuple):
    """One way to show the rows of a `parameter`.

    `factor(row)` converts a row's values from SI to `unit`. The unit takes SI prefixes only if `prefixed`.
    """

    name: str
    parameter: str
    unit: str
    factor: Callable[[Row], float] = lambda row: 1.0
    prefixed: bool = True

    @property
    def title(self) -> str:
        """The name as it is written within a sentence."""
        return _TITLES.get(self.name, self.name)

    def text(self, value: float, digits: int = 4) -> str:
        """Write a `value` that is already in this unit, to so many significant `digits`."""
        if self.prefixed:
            return quantity(value, self.unit, digits)
        number = quantity(value, "", digits)
        return f"{number}°" if self.unit == "°" else f"{number} {self.unit}"


def capital(text: str) -> str:
    """Return `text` with its first letter in upper case and the others unchanged."""
    return text[:1].upper() + text[1:]


def _range_per_delay(row: Row) -> float:
    """Return c/2, the monostatic range in metres per second of delay."""
    return (row.wave_speed or SPEED_OF_LIGHT) / 2


def _speed_per_doppler(row: Row) -> float:
    """Return c/(2·carrier), the radial speed in m/s per hertz of Doppler shift."""
    assert row.carrier is not None
    return _range_per_delay(row) / row.carrier


RANGE = Measure("range", "delay", "m", _range_per_delay, prefixed=False)
SPEED = Measure("speed", "doppler", "m/s", _speed_per_doppler, prefixed=False)
ACCELERATION = Measure("acceleration", "doppler_rate", "m/s²", _speed_per_doppler, prefixed=False)
_PHYSICAL = {measure.parameter: measure for measure in (RANGE, SPEED, ACCELERATION)}


def own_measure(row: Row) -> Measure:
    """Return the row's parameter under its own name, in its SI unit or in degrees."""
    name = row.parameter or ""
    if row.unit == "rad":
        return Measure(name, name, "°", lambda row: 180 / pi, prefixed=False)
    return Measure(name, name, row.unit or "")


def physical_measure(row: Row) -> Measure:
    """Return range, speed or acceleration in place of the row's parameter, if the carrier is known."""
    if row.carrier is not None and row.parameter in _PHYSICAL:
        return _PHYSICAL[row.parameter]
    return own_measure(row)


def measures(
    rows: Sequence[Row], names: str | Sequence[str] | None, extra: Sequence[Measure] = ()
) -> list[Measure]:
    """Return the measures with these `names`, or by default one for each parameter of `rows`.

    The caller may offer `extra` measures that are not parameters, such as the bit error rate.
    """
    by_parameter = {row.parameter: own_measure(row) for row in rows if row.parameter is not None}
    if names is None:
        return list(by_parameter.values())

    physical = [measure for parameter, measure in _PHYSICAL.items() if parameter in by_parameter]
    offered = by_parameter | {measure.name: measure for measure in (*physical, *extra)}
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
