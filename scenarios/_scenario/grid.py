"""A scenario's [grid], and the units that it gives to samples, bins and speeds."""

from math import radians
from typing import NamedTuple, Self, TypedDict

import attrs

from scenarios._scenario.catalogue import construct
from scenarios._scenario.coordinates import KEYS
from scenarios._scenario.schema import GridSpec, Table, TargetSpec, WindowSpec
from waveforms import OFDM, NewRadio, Waveform
from waveforms._core import SPEED_OF_LIGHT, checks

NEED_CARRIER = ("speed", "acceleration")
_NEW_RADIO = ("numerology", "resource_blocks")


class Keywords(TypedDict):
    """What every waveform takes."""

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
    """`keywords` for any waveform, any `carrier` in hertz, and the `wave_speed` in metres per second.

    `new_radio` are the further keywords of `NewRadio`, if the grid is given by them.
    """

    keywords: Keywords
    carrier: float | None
    wave_speed: float
    new_radio: Table = attrs.field(factory=dict)

    @classmethod
    def of(cls, spec: GridSpec) -> Self:
        """The checked values of `spec`."""
        standard = {key: value for key in _NEW_RADIO if (value := getattr(spec, key)) is not None}
        if standard and spec.subcarrier_spacing is not None:
            raise ValueError("subcarrier_spacing follows from numerology; remove it.")
        if not standard and (
            spec.n_subcarriers is None or (spec.sample_rate is None and spec.subcarrier_spacing is None)
        ):
            raise ValueError(
                'n_subcarriers or sample_rate is missing; add both under [grid], or preset = "paper".'
            )
        given = {key: getattr(spec, key) for key in Keywords.__annotations__}
        if spec.subcarrier_spacing is not None and spec.n_subcarriers is not None:
            given["sample_rate"] = spec.subcarrier_spacing * spec.n_subcarriers
        stated = {key: value for key, value in given.items() if value is not None}
        model = construct(NewRadio if standard else OFDM, stated | standard, Waveform)
        keywords = Keywords(
            n_subcarriers=model.n_subcarriers,
            sample_rate=model.sample_rate,
            prefix_length=model.prefix_length,
            n_symbols=model.n_symbols,
        )
        wave_speed = (
            SPEED_OF_LIGHT if spec.wave_speed is None else checks.positive("wave_speed", spec.wave_speed)
        )
        return cls(keywords, spec.carrier, wave_speed, standard)

    def factor(self, key: str) -> float:
        """What turns a value given under `key` into SI."""
        rate = self.keywords["sample_rate"]
        if key in NEED_CARRIER:
            return 2 * self.needed_carrier(key) / self.wave_speed
        factors = {
            "delay_samples": 1 / rate,
            "range": 2 / self.wave_speed,
            "doppler_bins": rate / self.keywords["n_subcarriers"],
            "angle_deg": radians(1),
        }
        return factors.get(key, 1.0)

    @property
    def pilot_doppler_period(self) -> float:
        """In hertz, the least at which pilots' echoes repeat: a comb of 2, or else the symbol rate."""
        rate, size = self.keywords["sample_rate"], self.keywords["n_subcarriers"]
        return (
            2 * rate / size
            if self.keywords["n_symbols"] == 1
            else rate / (size + self.keywords["prefix_length"])
        )

    def needed_carrier(self, by: str) -> float:
        """The carrier, which the key `by` cannot do without."""
        if self.carrier is None:
            raise ValueError(
                f"{by} needs the carrier frequency; add carrier under [grid], or pass --carrier."
            )
        return checks.positive("carrier", self.carrier)

    def place(self, target: TargetSpec) -> dict[str, float]:
        """The coordinates that `target` gives, in SI."""
        return {name: (getattr(target, key) or 0) * self.factor(key) for name, key in _given(target).items()}

    def sides(self, window: WindowSpec) -> dict[str, Side]:
        """The limits that `window` gives, in SI."""
        for end in () if window.angle_deg is None else attrs.astuple(window.angle_deg):
            checks.real("angle_deg", end, -90, 90)
        return {
            name: Side(*(end * self.factor(key) for end in attrs.astuple(getattr(window, key))))
            for name, key in _given(window).items()
        }


def _given(table: TargetSpec | WindowSpec) -> dict[str, str]:
    return {name: key for name, keys in KEYS.items() for key in keys if getattr(table, key) is not None}
