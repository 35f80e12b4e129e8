"""What a link can measure of a target. Each coordinate knows its own units, limits and resolution."""

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._units import quantity

MAX_STRETCH = 0.25
"""The largest Doppler over the carrier. A monostatic target then moves at an eighth of the wave's speed."""


@attrs.frozen(kw_only=True)
class Coordinate:
    """One number that places a target. By default its working unit is proportional to its SI unit.

    Attributes
    ----------
    name : the attribute that holds it in a target, a window and an estimate.
    title : its name within a sentence.
    unit, units : the SI unit's symbol, and its name in the plural.
    scale : SI units in one working unit.
    cell : the nominal resolution, in working units.
    step : the widest grid that finds every likelihood peak of a full, flat signal, in working units.
    limits : the working values that the link models.
    hint : what to do when its bound is infinite.
    """

    name: str
    title: str
    unit: str
    units: str
    scale: float
    cell: float
    step: float
    limits: tuple[float, float] = (-np.inf, np.inf)
    hint: str = "spread the symbols in frequency and time"

    def working(self, values: Array) -> Array:
        """SI values in working units, unchecked."""
        return values / self.scale

    def si(self, working: Array) -> Array:
        """The inverse of `working`."""
        return working * self.scale

    def slope(self, working: Array) -> Array:
        """The derivative of `si`."""
        return np.full(np.shape(working), self.scale)

    def alias(self, distance: float) -> tuple[str, str]:
        """The `distance` between two working values that give one echo, as text, and what to do about it."""
        return quantity(distance * self.scale, self.unit, 3), "spread the symbols in frequency and time"

    def checked(self, values: Array, name: str) -> Array:
        """`working`, if the link models every value. `name` is the argument that they came in."""
        working, (low, high) = self.working(values), self.limits
        outside = (working < low - 1e-9) | (working > high + 1e-9)
        if outside.any():
            raise ValueError(f"{name}={self._refusal(float(values[outside].flat[0]))}")
        return np.clip(working, low, high)

    def _refusal(self, given: float) -> str:
        low, high = self.si(np.array(self.limits))
        return f"{given:g} {self.unit} is out of range; pass {low:g} to {high:g} {self.unit}."


@attrs.frozen(kw_only=True)
class Delay(Coordinate):
    """In samples. The further fields are for wording a refusal."""

    rate: float
    channel: str
    n_samples: int
    prefix_length: int

    def working(self, values: Array) -> Array:
        return values * self.rate

    def _refusal(self, given: float) -> str:
        rate, (low, high) = self.rate, self.limits
        if abs(given * rate) > 10 * self.n_samples:
            remedy = f"Delays are in seconds: if you meant {given:g} samples, pass {given / rate:.6g}."
        elif given > 0 and high == self.prefix_length:
            remedy = "Lengthen prefix_length, or use BandLimitedChannel, which models delays past the prefix."
        else:
            remedy = f"Pass a delay from {low / rate:.6g} to {high / rate:.6g} s."
        return (
            f"{given:g} s is {given * rate:.7g} samples, but the channel ({self.channel}) "
            f"models {low:g} to {high:g} samples. {remedy}"
        )


@attrs.frozen(kw_only=True)
class Doppler(Coordinate):
    """In subcarrier spacings, up to the sample rate, or up to a share of the `carrier` in hertz."""

    carrier: float | None = None
    wave_speed: float = np.nan

    def _refusal(self, given: float) -> str:
        most = self.limits[1] * self.scale
        if self.carrier is None or most < MAX_STRETCH * self.carrier * (1 - 1e-9):
            return (
                f"{given:g} Hz exceeds the sample rate, {most:g} Hz; pass the shift in hertz, not the "
                "carrier."
            )
        speed = given / self.carrier * self.wave_speed / 2
        return (
            f"{given:g} Hz at carrier={self.carrier:g} Hz is a speed of {speed:.4g} m/s, which is too near "
            f"wave_speed={self.wave_speed:g} m/s; pass Dopplers within ±{most:g} Hz."
        )


@attrs.frozen(kw_only=True)
class Angle(Coordinate):
    """Radians from broadside, worked with as sin θ, in which an array's resolution is even."""

    hint: str = "keep targets off end-fire and a beam's nulls, use more than a single element or stream"

    def alias(self, distance: float) -> tuple[str, str]:
        cure = "use elements no more than half a wavelength apart, which have no grating lobes"
        if distance > 1.9:  # of the 2 between the two end-fire directions, which such elements confuse
            cure = "keep its angles away from ±90°, where the two ends of the array's axis share a beam"
        return f"{distance:.3g} in sin θ", cure

    def working(self, values: Array) -> Array:
        return np.sin(values, out=np.array(values, float), where=np.isfinite(values))

    def si(self, working: Array) -> Array:
        return np.arcsin(np.clip(working, -1, 1))

    def slope(self, working: Array) -> Array:
        cosine = np.sqrt(np.maximum((1 - working) * (1 + working), 0))
        return np.divide(1, cosine, out=np.full(np.shape(working), np.inf), where=cosine > 0)

    def checked(self, values: Array, name: str) -> Array:
        return np.sin(checks.angles(name, values))
