"""What a scenario file may say, as classes that cattrs fills in."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import attrs

from scenarios._scenario.coordinates import KEYS

VERSION = 1

Table = Mapping[str, Any]
"""Keys and values as a file holds them."""

FACING_ANGLES = ("broadside", "tilt", "tx_broadside", "tx_tilt")
"""The angles that say which way the nodes of a pair face. Each also has a key in degrees."""

# Keys that give one quantity in different ways, so that a table may hold only one of each group.
ALTERNATIVES = (
    *KEYS.values(),
    ("power", "power_db"),
    *((angle, f"{angle}_deg") for angle in FACING_ANGLES),
    ("doppler_std", "doppler_std_bins", "speed_std"),
    ("gain", "gain_db", "rcs", "rcs_dbsm"),
    ("n_elements", "positions"),
    ("beam", "beam_deg", "precoder", "precoder_file"),
    ("beam_elevation", "beam_elevation_deg"),
    ("sample_rate", "subcarrier_spacing"),
    ("n_wraps", "c1", "max_doppler"),
)


def synonyms(key: str) -> tuple[str, ...]:
    """Return all the keys that give the same quantity as `key`, which is one of them."""
    return next((group for group in ALTERNATIVES if key in group), (key,))


def refuse_synonyms(table: Table) -> None:
    """Refuse a table that gives one quantity twice."""
    for group in ALTERNATIVES:
        given = [key for key in group if table.get(key) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} give the same quantity; keep one.")


@attrs.frozen
class Entry:
    """A waveform, channel, impairment, source, scene or estimator: its `type`, and its arguments."""

    type: str
    name: str | None = None
    options: Table = attrs.field(factory=dict)


@attrs.frozen
class BudgetSpec(Entry):
    """[link_budget]: the arguments of `LinkBudget`."""


@attrs.frozen
class Weights:
    """Complex numbers in nested lists. TOML has no such type, so they are text, as in "1-2j"."""

    values: object


@attrs.frozen
class Steps:
    """Numbers: one, a list, or { start, stop, step } with both ends included."""

    values: tuple[float, ...]


@attrs.frozen
class Interval:
    """The two ends of an interval, written as [lowest, highest]."""

    low: float
    high: float


@attrs.frozen
class GridSpec:
    """[grid]: the sizes and rates that the waveforms share. Frequencies are in hertz."""

    n_subcarriers: int | None = None
    sample_rate: float | None = None
    subcarrier_spacing: float | None = None
    prefix_length: int | None = None
    n_symbols: int | None = None
    carrier: float | None = None
    wave_speed: float | None = None
    numerology: int | None = None
    resource_blocks: int | None = None


@attrs.frozen
class ArraySpec:
    """[rx_array]: a uniform line, a panel, the elements' positions, or a user's class.

    Lengths are in wavelengths. A position is one number along a line, or [x, y, z]. `type` holds a user's
    class together with its arguments, which are the table's other keys.
    """

    n_elements: int | None = None
    rows: int | None = None
    columns: int | None = None
    spacing: float | None = None
    positions: list[list[float]] | None = None
    type: Entry | None = None


@attrs.frozen
class TransmitSpec(ArraySpec):
    """[tx_array]: an array, with the directions of its beams or with a precoder.

    A beam with a `beam_distance`, in metres, is focused there. `precoder_file` names a file from
    `PrecoderDesign.save`, which is looked for beside the scenario.
    """

    beam: Steps | None = None
    beam_deg: Steps | None = None
    beam_elevation: Steps | None = None
    beam_elevation_deg: Steps | None = None
    beam_distance: Steps | None = None
    precoder: Weights | None = None
    precoder_file: str | None = None


BEAM_KEYS = frozenset(attrs.fields_dict(TransmitSpec).keys() - attrs.fields_dict(ArraySpec).keys())
"""The keys of [tx_array] that describe what the array sends, and not the array itself."""


def array_keys(value: object) -> dict[str, object]:
    """Return the keys for a bare value: 8 is a line, "4x8" a panel, and "module:Class" a user's array."""
    if isinstance(value, str):
        panel = re.fullmatch(r"\s*(\d+)\s*[x×]\s*(\d+)\s*", value, re.IGNORECASE)
        if panel:
            return {"rows": int(panel[1]), "columns": int(panel[2])}
        if ":" in value:
            return {"type": value}
    return {"n_elements": value}


@attrs.frozen
class PulseSpec:
    """[pulse_shaping]: the arguments of `PulseShaped`."""

    oversampling: int = 4
    rolloff: float | None = None
    span: int | None = None
    pulse: Weights | None = None


@attrs.frozen
class TargetSpec:
    """An entry of [[targets]]. With `relative_to`, its coordinates are offsets from that earlier target's."""

    delay: float | None = None
    delay_samples: float | None = None
    range: float | None = None
    doppler: float | None = None
    doppler_bins: float | None = None
    speed: float | None = None
    angle: float | None = None
    angle_deg: float | None = None
    elevation: float | None = None
    elevation_deg: float | None = None
    departure: float | None = None
    departure_deg: float | None = None
    departure_elevation: float | None = None
    departure_elevation_deg: float | None = None
    distance: float | None = None
    doppler_rate: float | None = None
    acceleration: float | None = None
    gain: float | None = None
    gain_db: float | None = None
    rcs: float | None = None
    rcs_dbsm: float | None = None
    phase_deg: float = 0.0
    relative_to: int | None = None


@attrs.frozen
class WindowSpec:
    """[window]: the limits of the search, in one spelling of each coordinate."""

    delay: Interval | None = None
    delay_samples: Interval | None = None
    range: Interval | None = None
    doppler: Interval | None = None
    doppler_bins: Interval | None = None
    speed: Interval | None = None
    angle: Interval | None = None
    angle_deg: Interval | None = None
    elevation: Interval | None = None
    elevation_deg: Interval | None = None
    departure: Interval | None = None
    departure_deg: Interval | None = None
    departure_elevation: Interval | None = None
    departure_elevation_deg: Interval | None = None
    distance: Interval | None = None
    doppler_rate: Interval | None = None
    acceleration: Interval | None = None


@attrs.frozen
class ClutterSpec:
    """[clutter]: its span in delay and in space, its power, and its Doppler spread."""

    delay: Interval | None = None
    delay_samples: Interval | None = None
    range: Interval | None = None
    angle: Interval | None = None
    angle_deg: Interval | None = None
    elevation: Interval | None = None
    elevation_deg: Interval | None = None
    departure: Interval | None = None
    departure_deg: Interval | None = None
    departure_elevation: Interval | None = None
    departure_elevation_deg: Interval | None = None
    distance: Interval | None = None
    power: float | None = None
    power_db: float | None = None
    doppler_std: float | None = None
    doppler_std_bins: float | None = None
    speed_std: float | None = None


@attrs.frozen
class PairSpec:
    """An entry of [[pairs]]: a transmitter and a receiver, at positions in metres.

    A pattern is the name of a standard one, or "module:function".
    """

    tx: list[float] | None = None
    rx: list[float] | None = None
    broadside: float | None = None
    broadside_deg: float | None = None
    tilt: float | None = None
    tilt_deg: float | None = None
    pattern: object = None
    tx_broadside: float | None = None
    tx_broadside_deg: float | None = None
    tx_tilt: float | None = None
    tx_tilt_deg: float | None = None
    tx_pattern: object = None
    delay_offset: object = 0.0
    snr_db: float | None = None


@attrs.frozen
class CoverageSpec:
    """[coverage]: the area of a map in metres, and the target that is placed at each of its points."""

    x: Interval | None = None
    y: Interval | None = None
    height: float | None = None
    points: int = 100
    velocity: list[float] | None = None
    rcs: float | None = None
    rcs_dbsm: float | None = None
    clock: str = "known"
    min_detection: float | None = None
    false_alarm: float | None = None


@attrs.frozen
class TrackSpec:
    """[track]: a target's flight in metres and seconds, and the model of the filter that follows it.

    The flight is a list of `positions`, or it lasts some `steps` from a `start` at a constant `acceleration`.
    """

    start: list[float] | None = None
    velocity: list[float] | None = None
    acceleration: list[float] | None = None
    steps: int | None = None
    positions: list[list[float]] | None = None
    velocities: list[list[float]] | None = None
    interval: float | None = None
    acceleration_density: list[float] | None = None
    prior_std: object = None
    rcs: float | None = None
    rcs_dbsm: float | None = None
    clock: str = "known"


@attrs.frozen
class UserSpec:
    """An entry of [[users]]: a user in line of sight of the transmit array, or one with a stated `channel`.

    The distance is in metres. The gain multiplies the channel.
    """

    angle: float | None = None
    angle_deg: float | None = None
    elevation: float | None = None
    elevation_deg: float | None = None
    distance: float | None = None
    channel: Weights | None = None
    gain: float | None = None
    gain_db: float | None = None


@attrs.frozen
class PrecodingSpec:
    """[precoding]: the arguments of `design_precoder` and `precoder_curve` that no other key gives."""

    min_sinr_db: Steps | None = None
    sinrs_db: Steps | None = None
    min_gain_db: float = 0.0
    weights: dict | None = None


@attrs.frozen
class UniformSpec:
    """[uniform_targets]: the arguments of `UniformTargets`, with the gains in decibels."""

    gains_db: Steps = Steps((0.0,))
    window: WindowSpec = WindowSpec()
    separation: float = 0.0


@attrs.frozen
class Spec:
    """A whole scenario file. `defaults.complete` fills in what it leaves out."""

    version: int = VERSION
    preset: str | None = None
    snr_db: Steps | None = None
    trials: int | None = None
    seed: int = 0
    gain_phase: str = "common"
    fluctuation: str = "steady"
    snr_reference: float | None = None
    data: str = "known"
    accelerating: bool = False
    bistatic: bool = False
    near_field: bool = False
    grid: GridSpec = GridSpec()
    rx_array: ArraySpec | None = None
    tx_array: TransmitSpec | None = None
    pulse_shaping: PulseSpec | None = None
    impairments: list[Entry] | None = None
    clutter: ClutterSpec | None = None
    link_budget: BudgetSpec | None = None
    waveforms: list[Entry] | None = None
    channels: list[Entry] | None = None
    symbols: Entry | None = None
    targets: list[TargetSpec] | None = None
    uniform_targets: UniformSpec | None = None
    scene: Entry | None = None
    user_paths: object = None
    user_snr_db: float | None = None
    users: list[UserSpec] | None = None
    precoding: PrecodingSpec = PrecodingSpec()
    window: WindowSpec = WindowSpec()
    estimators: list[Entry] | None = None
    assumed_channel: Entry | None = None
    assumed_rx_array: ArraySpec | None = None
    assumed_tx_array: ArraySpec | None = None
    assumed_without: list[str] | None = None
    bit_errors: bool = False
    detectors: list[Entry] | None = None
    pairs: list[PairSpec] | None = None
    coverage: CoverageSpec | None = None
    track: TrackSpec | None = None
    sweep: dict = attrs.field(factory=dict)


# The tables that a waveform's entry may hold for itself, in place of the shared ones.
PARTS: dict[str, type] = {
    "symbols": Entry,
    "rx_array": ArraySpec,
    "tx_array": TransmitSpec,
    "pulse_shaping": PulseSpec,
}

Layer = TypeVar("Layer", GridSpec, WindowSpec)


def overlay(base: Layer, top: Layer) -> Layer:
    """Return the grid or window `base`, with each quantity that `top` gives replaced."""
    given = {key: value for key, value in attrs.asdict(top, recurse=False).items() if value is not None}
    cleared = {synonym: None for key in given for synonym in synonyms(key)}
    return attrs.evolve(base, **(cleared | given))
