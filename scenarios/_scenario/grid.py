"""A scenario's [grid], and the units that it gives to samples, bins and speeds."""

from collections.abc import Iterable
from math import radians
from typing import Any, NamedTuple, Self, TypedDict

import attrs

from scenarios._scenario.catalogue import construct
from scenarios._scenario.coordinates import DIRECTIONS, KEYS
from scenarios._scenario.schema import GridSpec, Table, TargetSpec, WindowSpec
from waveforms import OFDM, NewRadio, Waveform
from waveforms._core import SPEED_OF_LIGHT, checks

NEED_CARRIER = ("speed", "acceleration")
_NEW_RADIO = ("numerology", "resource_blocks")


class Keywords(TypedDict):
    """The keywords that every waveform takes."""

    n_subcarriers: int
    sample_rate: float
    prefix_length: int
    n_symbols: int


class Side(NamedTuple):
    """A window's limits in one coordinate, in SI."""

    low: float
    high: float


@attrs.frozen
class Numerology:
    """A checked [grid], which converts a scenario's values to SI.

    It holds the `keywords` for any waveform, any `carrier` in hertz, and the `wave_speed` in metres per
    second. `new_radio` holds the further keywords of `NewRadio`, if the grid is given by them.
    """

    keywords: Keywords
    carrier: float | None
    wave_speed: float
    new_radio: Table = attrs.field(factory=dict)

    @classmethod
    def of(cls, spec: GridSpec) -> Self:
        """Check `spec`, and work out the sizes that it leaves out."""
        new_radio = _stated(spec, _NEW_RADIO)
        if new_radio and spec.subcarrier_spacing is not None:
            raise ValueError("subcarrier_spacing follows from numerology; remove it.")
        has_rate = spec.sample_rate is not None or spec.subcarrier_spacing is not None
        if not new_radio and (spec.n_subcarriers is None or not has_rate):
            raise ValueError(
                'n_subcarriers or sample_rate is missing; add both under [grid], or preset = "paper".'
            )
        sizes = _stated(spec, Keywords.__annotations__)
        if spec.subcarrier_spacing is not None and spec.n_subcarriers is not None:
            sizes["sample_rate"] = spec.subcarrier_spacing * spec.n_subcarriers
        # A waveform checks the sizes, and fills in the defaults.
        waveform = construct(NewRadio if new_radio else OFDM, sizes | new_radio, Waveform)
        keywords = Keywords(
            n_subcarriers=waveform.n_subcarriers,
            sample_rate=waveform.sample_rate,
            prefix_length=waveform.prefix_length,
            n_symbols=waveform.n_symbols,
        )
        wave_speed = SPEED_OF_LIGHT
        if spec.wave_speed is not None:
            wave_speed = checks.positive("wave_speed", spec.wave_speed)
        return cls(keywords, spec.carrier, wave_speed, new_radio)

    def factor(self, key: str) -> float:
        """Return the factor that converts a value given under `key` to its coordinate's SI unit."""
        if key in NEED_CARRIER:
            return 2 * self.needed_carrier(key) / self.wave_speed
        sample_rate = self.keywords["sample_rate"]
        factors = {
            "delay_samples": 1 / sample_rate,
            "range": 2 / self.wave_speed,
            "doppler_bins": sample_rate / self.keywords["n_subcarriers"],
        }
        factors |= {f"{name}_deg": radians(1) for name in DIRECTIONS}
        return factors.get(key, 1.0)

    @property
    def pilot_doppler_period(self) -> float:
        """The smallest Doppler shift, in hertz, after which the echo of pilots may repeat.

        In a frame of one symbol, that is the spacing of a comb on every second subcarrier. In a longer
        frame, it is the symbol rate.
        """
        sample_rate = self.keywords["sample_rate"]
        n_subcarriers = self.keywords["n_subcarriers"]
        if self.keywords["n_symbols"] == 1:
            return 2 * sample_rate / n_subcarriers
        return sample_rate / (n_subcarriers + self.keywords["prefix_length"])

    def needed_carrier(self, needed_by: str) -> float:
        """Return the carrier in hertz. If there is none, the error names the key that it is `needed_by`."""
        if self.carrier is None:
            raise ValueError(
                f"{needed_by} needs the carrier frequency; add carrier under [grid], or pass --carrier."
            )
        return checks.positive("carrier", self.carrier)

    def place(self, target: TargetSpec) -> dict[str, float]:
        """Return the coordinates that `target` states, in SI."""
        return {
            name: (getattr(target, key) or 0) * self.factor(key) for name, key in _stated_keys(target).items()
        }

    def sides(self, window: WindowSpec) -> dict[str, Side]:
        """Return the limits that `window` states, in SI."""
        sides = {}
        for name, key in _stated_keys(window).items():
            interval = getattr(window, key)
            if key.endswith("_deg"):
                checks.real(key, interval.low, -90, 90)
                checks.real(key, interval.high, -90, 90)
            sides[name] = Side(interval.low * self.factor(key), interval.high * self.factor(key))
        return sides


def _stated(spec: GridSpec, keys: Iterable[str]) -> dict[str, Any]:
    """Return the values that `spec` states for any of `keys`."""
    return {key: getattr(spec, key) for key in keys if getattr(spec, key) is not None}


def _stated_keys(table: TargetSpec | WindowSpec) -> dict[str, str]:
    """Return, for each coordinate that `table` states, the key that it is stated under."""
    stated = {}
    for name, keys in KEYS.items():
        for key in keys:
            if getattr(table, key) is not None:
                stated[name] = key
    return stated
