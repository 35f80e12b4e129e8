"""Random small links through every bound and estimator.

Each part of a link either changes the printed result or is refused, and nothing raises anything but our own
errors. A new part joins `PARTS`, and a new function joins `USES`.
"""

import os
import re
import traceback
import warnings
from pathlib import Path

import attrs
import numpy as np
import pytest
from space_cases import Coupled

import estimators
from bounds import (
    achievable_rate,
    crb,
    fisher_information,
    misspecified_crb,
    position_crb,
    tracking_crb,
    ziv_zakai,
)
from estimators import Detector, OneTap, SearchWindow, locate
from scenarios import MonteCarlo, bit_error_rate, coverage_map, design_frame, design_precoder, tradeoff
from scenarios._design.descent import Round
from waveforms import (
    AFDM,
    FBMC,
    GFDM,
    OCDM,
    OFDM,
    OTFS,
    QAM,
    AntennaArray,
    BandLimitedChannel,
    ChirpChannel,
    Clutter,
    CyclicChannel,
    DFTSpreadOFDM,
    FrequencyOffset,
    IQImbalance,
    LinearArray,
    LinearChirp,
    Link,
    NewRadio,
    PhaseNoise,
    Pilot,
    PilotFrame,
    PlanarArray,
    PulseShaped,
    Quantiser,
    RadarPair,
    RappAmplifier,
    SingleCarrier,
    Target,
    TimeDivision,
    ambiguity_function,
)
from waveforms._core import model_of

ROOT = Path(__file__).parents[1]
CASES = int(os.environ.get("WAVEBOUND_COMBINATIONS", "1"))  # answers of each use, beside its refusals
MOST_COORDINATES = 4 if CASES == 1 else 6  # each further one multiplies the time of a map
GRID = {"n_subcarriers": 8, "n_symbols": 2, "prefix_length": 2, "sample_rate": 1.92e6}
WAVEFORMS = [
    OFDM(**GRID),
    AFDM.from_wraps(3, **GRID),
    OCDM(**GRID),
    OTFS(**GRID),
    DFTSpreadOFDM(**GRID, n_groups=2),
    SingleCarrier(**GRID),
    LinearChirp(**GRID, idle=True),
    PulseShaped(OFDM(**GRID), 2, span=4),
    GFDM(**GRID | {"n_symbols": 3}),
    FBMC(**GRID | {"prefix_length": 0}),
    NewRadio(numerology=0, resource_blocks=1, n_symbols=1, carrier=3.5e9),
]
CHANNELS = [BandLimitedChannel(), BandLimitedChannel(0.25), CyclicChannel(), ChirpChannel()]
STAGES = [
    RappAmplifier(0),
    PhaseNoise(2e3),
    PhaseNoise(spectrum={1e3: -60, 1e5: -80}, shared=True),
    IQImbalance(2, 0.2),
    IQImbalance(2, 0.2, at_receiver=True),
    Quantiser(2),
]
RX_ARRAYS = [
    LinearArray(2),
    LinearArray(3),
    PlanarArray(2, 2),
    AntennaArray([(0, 0, 0), (0.3, 0.4, 0), (0, -0.5, 0)]),
    Coupled(2),
]
PARTS = {
    "rx_array": lambda rng: pick(rng, RX_ARRAYS),
    "tx_array": lambda rng: pick(rng, [LinearArray(2, spacing=1), PlanarArray(2, 1)]),
    "precoder": lambda rng: [1, 0.5j],
    "impairments": lambda rng: [pick(rng, STAGES), *pick(rng, [[], [FrequencyOffset(2e3)]])],
    "clutter": lambda rng: Clutter((0, 3e-7), power=30),
    "carrier": lambda rng: pick(rng, [2e6, 3.5e9]),
    "wave_speed": lambda rng: 2e8,
    "accelerating": lambda rng: True,
    "bistatic": lambda rng: True,
    "near_field": lambda rng: True,
}
NEEDS = {"bistatic": ["tx_array"], "near_field": ["rx_array", "carrier"]}
TARGET = Target(0.6e-6, 4e3, angle=0.2)
TWO = [TARGET, Target(0.1e-6, -9e3, 0.5, angle=-0.3)]
WINDOW = SearchWindow((0, 1e-6), (-2e4, 2e4), angle=(-0.4, 0.4), doppler_rate=(-1e10, 1e10))
SNR_DB = 12
FURTHER = {"elevation": (0.3, -0.1), "departure": (-0.2, 0.1), "departure_elevation": (0.2, -0.3)}


def two(link):
    """The two targets, with every coordinate that `link` measures."""
    further = FURTHER | {"distance": np.array([3, 4]) * wavelength(link)}
    names = [name for name in model_of(link).names if name in further]
    return [
        attrs.evolve(target, **{name: further[name][k] for name in names}) for k, target in enumerate(TWO)
    ]


def one(link):
    return two(link)[0]


def window(link):
    sides = dict.fromkeys(FURTHER, (-0.4, 0.4)) | {"distance": np.array([2, 5]) * wavelength(link)}
    return attrs.evolve(WINDOW, **{name: sides[name] for name in model_of(link).names if name in sides})


def wavelength(link):
    return link.wave_speed / (link.carrier or 1)


def pick(rng, options):
    return options[rng.integers(len(options))]


def shown(result):
    """All that a user sees of `result`, which is also drawn."""
    if hasattr(result, "_repr_html_"):
        result._repr_html_()
    if hasattr(result, "plot") and shown.draw:
        result.plot()
        shown.draw = False  # a figure costs more than all the rest, so each case draws its first alone
    text = f"{result}\n{result.summary() if hasattr(result, 'summary') else ''}"
    return re.sub(
        r", (accelerating|bistatic|near field|[^,]* carrier)(?=,)", "", text
    )  # a label alone is no effect


def pairs_of(link):
    carrier = link.carrier or 3.5e9
    return [RadarPair(link, node, carrier=carrier, broadside=1) for node in [(0, 0), (60, 0), (0, 60)]]


def pairs_in_space(link):
    facing = {"carrier": link.carrier or 3.5e9, "broadside": 1, "tilt": 0.1, "pattern": "38.901"}
    return [RadarPair(link, (0, 0, 9), node, **facing) for node in [(0, 0, 9), (20, 0, 3), (0, 20, 30)]]


def tracked(link, source, data):
    positions = [(30, 40, 20), (35, 40, 21)]
    model = {"interval": 0.1, "acceleration_density": 1, "prior_std": (1e3, 1e4)}
    options = {"snr_db": SNR_DB, "symbols": source, "data": data, "clock": "per-receiver"}
    bound = tracking_crb(pairs_in_space(link), positions, (50, 0, 10), **model, **options)
    return f"{bound} {bound.position_std}"


def detected(link, source, data):
    detector = Detector(window(link), frame=source if data == "unknown" else None)
    return detector.detection_probability(link, one(link), snr_db=[-9, -3, 3], symbols=source)


def precoded(link, source, _):
    pytest.importorskip("cvxpy")
    users = np.ones((1, 2))
    options = {"users": users, "user_snr_db": 20, "min_sinr_db": 10, "symbols": source, "trials": 0}
    return design_precoder(link, one(link), snr_db=SNR_DB, **options)


def located(link, source, data):
    pairs = pairs_of(link)
    seen = [pair.target((30, 40), (5, 0)) for pair in pairs]
    bounds = [crb(link, target, snr_db=SNR_DB, symbols=source, data=data) for target in seen]
    return f"{bounds[0]} {locate(pairs, seen, covariances=bounds)}"


def studied(make):
    def use(link, source, data):
        options = {"snr_db": [SNR_DB], "trials": 3, "symbols": source, "data": data}
        return MonteCarlo(
            links={"a": link},
            estimators={"b": make(window(link), **QUICKER.get(make, {}))},
            targets=one(link),
            **options,
        ).run()

    return use


def bound(function, where):
    return lambda link, source, data: function(
        link, where(link), snr_db=[0, SNR_DB], symbols=source, data=data
    )


QUICKER = {estimators.Detector: {"false_alarm": 0.1, "max_targets": 1, "noise_power": "known"}}
ESTIMATORS = [
    kind
    for kind in map(vars(estimators).get, estimators.__all__)
    if isinstance(kind, type) and issubclass(kind, estimators.Estimator) and kind is not estimators.Estimator
]
USES = {
    "crb": bound(crb, one),
    "fisher_information": bound(fisher_information, two),
    "ziv_zakai": lambda link, source, _: ziv_zakai(link, window(link), snr_db=SNR_DB, symbols=source),
    "misspecified_crb": lambda link, source, _: misspecified_crb(
        link, one(link), snr_db=[0, 9], symbols=source
    ),
    "achievable_rate": lambda link, source, data: achievable_rate(
        link, two(link), snr_db=[0, 9], symbols=source, csi="estimated" if data == "unknown" else "perfect"
    ),
    "position_crb": lambda link, source, data: position_crb(
        pairs_of(link), (30, 40), snr_db=SNR_DB, symbols=source, data=data
    ),
    "coverage_map": lambda link, source, data: coverage_map(
        pairs_in_space(link)[:2],
        [(20, 40), (30, 50)],
        height=20,
        points=2,
        snr_db=SNR_DB,
        symbols=source,
        data=data,
        min_detection=0,
    ),
    "tracking_crb": tracked,
    "detection_probability": detected,
    "design_precoder": precoded,
    "one_tap": lambda link, source, _: bit_error_rate(
        {"a": link}, one(link), snr_db=[0, 6], trials=30, symbols=source, detectors={"b": OneTap()}
    ),
    "locate": located,
    "bit_error_rate": lambda link, source, _: bit_error_rate(
        {"a": link}, one(link), snr_db=[0, 6], trials=30, symbols=source
    ),
    "tradeoff": lambda link, *_: tradeoff(
        {"a": link},
        one(link),
        snr_db=SNR_DB,
        symbols=PilotFrame.comb(link.waveform, spacing=2),
        pilot_shares=0.3,
    ),
    "tradeoff_with_a_user": lambda link, *_: tradeoff(
        {"a": link},
        one(link),
        snr_db=SNR_DB,
        symbols=PilotFrame.comb(link.waveform, spacing=2),
        pilot_shares=0.3,
        data="known",
        user_paths=two(link),
        user_snr_db=20,
    ),
    "design_frame": lambda link, *_: design_frame(
        link,
        one(link),
        snr_db=SNR_DB,
        min_rate=0.05,
        effort=0.01,
        trials=0,
        max_sidelobe=1,
        max_papr_db=np.inf,
    ),
    "ambiguity_function": lambda link, source, _: ambiguity_function(link, symbols=source, n_frames=2).values,
    **{kind.__name__: studied(kind) for kind in ESTIMATORS},
}
IN_METRES = ("crb", "position_crb", "coverage_map", "tracking_crb", "locate")


def must_matter(name, part, link):
    """Whether `part` must change what the use called `name` prints."""
    if part == "wave_speed":
        return name in IN_METRES
    if part == "carrier":  # only a wide band makes a stretch that shows in the printed digits
        return link.carrier < 1e9 and isinstance(link.channel, BandLimitedChannel) and name not in COUNTED
    if part == "bistatic" and name in ("coverage_map", "tracking_crb"):  # their geometry implies it
        return False
    if part in NEEDS:
        return name not in COUNTED
    if part == "accelerating":  # these targets are steady, so only estimating their rate costs anything
        if name in ("position_crb", "coverage_map"):
            # They print neither the rate nor the phase. The Doppler is that of the frame's middle, so with
            # even power the rate costs it nothing.
            return False
        return name not in ("achievable_rate", "ambiguity_function", *COUNTED)
    return (name, part) != ("ambiguity_function", "clutter")  # that is the signal's own property


COUNTED = ("bit_error_rate", "one_tap")  # a slight change need not move a count


def carries_data(link, source):
    """Whether the frame has any data. If not, its rate is 0 on every link."""
    moments = model_of(link).streams.moments(source)
    return moments is None or moments[1].any()


def is_ours(error):
    """Whether a `raise` of this project gave `error`, and no library that it called."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    inside = Path(last.filename).parent.is_relative_to(ROOT) and "site-packages" not in last.filename
    return inside and last.line.startswith("raise") and isinstance(error, ValueError | TypeError)


def outcome(use, link, source, data, removed=None):
    """What the user sees of `link` without the `removed` parts, or None if it is refused."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            warnings.filterwarnings("ignore", module="matplotlib|pyparsing")
            return shown(use(attrs.evolve(link, **removed or {}), source, data))
    except Exception as error:
        if not is_ours(error):
            raise
        return None


def random_case(rng):
    """A link that can be built, its optional parts, its source and what is known of the data."""
    while True:
        chance = pick(rng, [0.1, 0.4])  # some uses take only the simplest links
        parts = {name: make(rng) for name, make in PARTS.items() if rng.random() < chance}
        for part, needs in NEEDS.items():
            if part in parts:
                parts = {name: PARTS[name](rng) for name in needs} | parts
        try:
            link = Link(pick(rng, WAVEFORMS), pick(rng, CHANNELS), **parts)
            comb = PilotFrame.comb(link.waveform, spacing=2)
            embedded = PilotFrame.embedded(link.waveform, guard=3)
        except (ValueError, TypeError):
            continue
        if parts and len(model_of(link).names) <= MOST_COORDINATES:
            sources = [(source, "known") for source in (None, QAM(16), TimeDivision(), Pilot())]
            sources += [(comb, "unknown"), (comb, "unknown"), (embedded, "unknown")]
            return link, list(parts), *pick(rng, sources)


@pytest.fixture
def little_effort(monkeypatch):
    monkeypatch.setattr("bounds._misspecified.bound._DRAWS", (4, 4))
    monkeypatch.setattr("scenarios._study.floors._TRIALS", (4, 4))
    monkeypatch.setattr("scenarios._design.problem._HARDWARE_ACCURACY", 1)
    monkeypatch.setattr("scenarios._design.optimiser._SCHEDULE", {Round(1, 1, 1): 1})
    monkeypatch.setattr("scenarios._design.optimiser._REPAIR_ROUNDS", 0)
    monkeypatch.setattr("scenarios._design.problem.Problem.papr_db", lambda *_: 0.0)


@pytest.mark.usefixtures("little_effort")
@pytest.mark.parametrize("name", USES)
def test_each_part_changes_the_result_or_is_refused(name):
    shown.draw, answered = True, 0
    for seed in range(100 * CASES):
        link, parts, source, data = random_case(np.random.default_rng([seed, *name.encode()]))
        whole = outcome(USES[name], link, source, data)
        if whole is None or (name == "achievable_rate" and not carries_data(link, source)):
            continue
        for part in parts:
            removed = {part: attrs.fields_dict(Link)[part].default}
            if part == "tx_array":
                removed["precoder"] = None
            removed |= {other: False for other, needs in NEEDS.items() if part in needs}
            changed = outcome(USES[name], link, source, data, removed) != whole
            assert changed or not must_matter(name, part, link), f"{part} is ignored in {link}, seed {seed}"
        if (answered := answered + 1) == CASES:
            return
    assert answered


def test_every_part_of_a_link_is_tried():
    assert set(PARTS) == {field.name for field in attrs.fields(Link) if field.kw_only}
