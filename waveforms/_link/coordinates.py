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
    name : str
        The attribute that holds it in a target, a window and an estimate.
    title : str
        Its name within a sentence.
    unit, units : str
        The symbol of its SI unit, and that unit's name in the plural.
    scale : float
        The SI value of one working unit.
    cell : float
        The nominal resolution, in working units.
    step : float
        The widest step of a grid that finds every likelihood peak of a full, flat signal, in working units.
    limits : tuple of float
        The lowest and highest working values that the link models.
    hint : str
        What a message advises when the bound on this coordinate is infinite.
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
        """Convert SI values to working units, whether or not the link models them."""
        return values / self.scale

    def si(self, working: Array) -> Array:
        """Convert working values to SI."""
        return working * self.scale

    def slope(self, working: Array) -> Array:
        """Return the derivative of `si` at the `working` values, in SI units per working unit."""
        return np.full(np.shape(working), self.scale)

    def alias(self, distance: float) -> tuple[str, str]:
        """Describe the working `distance` between two values that give the same echo, and the remedy."""
        return quantity(distance * self.scale, self.unit, 3), "spread the symbols in frequency and time"

    def checked(self, values: Array, name: str) -> Array:
        """Convert SI values to working units, and refuse those beyond `limits` as the argument `name`."""
        working = self.working(values)
        low, high = self.limits
        outside = (working < low - 1e-9) | (working > high + 1e-9)
        if outside.any():
            raise ValueError(f"{name}={self._refusal(float(values[outside].flat[0]))}")
        return np.clip(working, low, high)

    def _refusal(self, value: float) -> str:
        """Say that an SI `value` is beyond the limits, and what to pass instead."""
        low, high = self.si(np.array(self.limits))
        return f"{value:g} {self.unit} is out of range; pass {low:g} to {high:g} {self.unit}."


@attrs.frozen(kw_only=True)
class Delay(Coordinate):
    """The delay, whose working unit is one sample.

    Attributes
    ----------
    rate : float
        The sample rate in hertz.
    channel : str
        The channel's label, for messages.
    n_samples, prefix_length : int
        The lengths of the frame and of its prefix in samples, from which a message guesses the mistake.
    """

    rate: float
    channel: str
    n_samples: int
    prefix_length: int

    def working(self, values: Array) -> Array:
        return values * self.rate

    def _refusal(self, value: float) -> str:
        low, high = self.limits
        samples = value * self.rate
        if abs(samples) > 10 * self.n_samples:
            remedy = f"Delays are in seconds: if you meant {value:g} samples, pass {value / self.rate:.6g}."
        elif value > 0 and high == self.prefix_length:
            remedy = "Lengthen prefix_length, or use BandLimitedChannel, which models delays past the prefix."
        else:
            remedy = f"Pass a delay from {low / self.rate:.6g} to {high / self.rate:.6g} s."
        return (
            f"{value:g} s is {samples:.7g} samples, but the channel ({self.channel}) "
            f"models {low:g} to {high:g} samples. {remedy}"
        )


@attrs.frozen(kw_only=True)
class Doppler(Coordinate):
    """The Doppler shift, whose working unit is one subcarrier spacing.

    It is limited to the sample rate, and to `MAX_STRETCH` times the `carrier`, which is in hertz.
    """

    carrier: float | None = None
    wave_speed: float = np.nan

    def _refusal(self, value: float) -> str:
        limit = self.limits[1] * self.scale
        if self.carrier is None or limit < MAX_STRETCH * self.carrier * (1 - 1e-9):
            return (
                f"{value:g} Hz exceeds the sample rate, {limit:g} Hz; pass the shift in hertz, not the "
                "carrier."
            )
        speed = value / self.carrier * self.wave_speed / 2
        return (
            f"{value:g} Hz at carrier={self.carrier:g} Hz is a speed of {speed:.4g} m/s, which is too near "
            f"wave_speed={self.wave_speed:g} m/s; pass Dopplers within ±{limit:g} Hz."
        )


def cosine_of(sine: Array) -> Array:
    """Return √(1 − sine²), which is 0 from ±1 on."""
    return np.sqrt(np.maximum((1 - sine) * (1 + sine), 0))


_HINT_OF_ANGLE = "keep targets off end-fire and a beam's nulls, use more than a single element or stream"
_NO_GRATING_LOBES = "use elements no more than half a wavelength apart, which have no grating lobes"


@attrs.frozen(kw_only=True)
class Angle(Coordinate):
    """An azimuth θ or an elevation φ. Its working unit is its sine, in which the resolution is uniform.

    An azimuth may name its `elevation`. `Units` then makes its working value u_y = cos φ·sin θ, whereas the
    methods here still convert to and from sin θ.
    """

    hint: str = _HINT_OF_ANGLE
    elevation: str | None = None

    def alias(self, distance: float) -> tuple[str, str]:
        remedy = _NO_GRATING_LOBES
        if distance > 1.9:  # even such elements confuse the two end-fire directions, which are 2 apart
            remedy = "keep its angles away from ±90°, where the two ends of the array's axis share a beam"
        sine = "sin θ" if self.name == "angle" else f"the sine of the {self.title}"
        return f"{distance:.3g} in {sine}", remedy

    def working(self, values: Array) -> Array:
        return np.sin(values, out=np.array(values, float), where=np.isfinite(values))

    def si(self, working: Array) -> Array:
        return np.arcsin(np.clip(working, -1, 1))

    def slope(self, working: Array) -> Array:
        cosine = cosine_of(working)
        return np.divide(1, cosine, out=np.full(np.shape(working), np.inf), where=cosine > 0)

    def checked(self, values: Array, name: str) -> Array:
        return np.sin(checks.angles(name, values))


@attrs.frozen(kw_only=True)
class Radians(Coordinate):
    """An azimuth or an elevation whose working unit is the radian, as it is for an array with depth."""

    hint: str = _HINT_OF_ANGLE

    def alias(self, distance: float) -> tuple[str, str]:
        remedy = f"{_NO_GRATING_LOBES}, and keep to one side of any plane that holds them all"
        return f"{distance:.3g} rad in {self.title}", remedy

    def checked(self, values: Array, name: str) -> Array:
        return np.clip(checks.angles(name, values), *self.limits)


@attrs.frozen(kw_only=True)
class Distance(Coordinate):
    """The distance ρ in the near field. Its working value is −1/ρ in wavelengths, which rises with ρ.

    The resolution is uniform in that, and the far field is the ordinary point 0. `scale` is in 1/m.

    Attributes
    ----------
    drifts : tuple of (str, float)
        For each direction's coordinate, how far a working unit of distance moves the direction that the
        array's centre sees. It is 0 for an array that is centred on the origin.
    """

    hint: str = (
        "give the target a distance in the near field of three or more elements, since a plane wave and a "
        "wave along a line of elements show no curvature"
    )
    drifts: tuple[tuple[str, float], ...] = ()

    def alias(self, distance: float) -> tuple[str, str]:
        remedy = "keep its angles away from ±90°, where a line of elements sees no curvature"
        return f"{distance * self.scale:.3g}/m in 1/distance", remedy

    def working(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -1 / (self.scale * np.asarray(values))

    def si(self, working: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / (self.scale * np.abs(np.minimum(working, 0)))

    def slope(self, working: Array) -> Array:
        return self.scale * self.si(working) ** 2

    def checked(self, values: Array, name: str) -> Array:
        return super().checked(checks.distances(name, values), name)

    def _refusal(self, value: float) -> str:
        return (
            f"{value:g} m is within a wavelength of the array's origin; pass {1 / self.scale:.3g} m or more."
        )
