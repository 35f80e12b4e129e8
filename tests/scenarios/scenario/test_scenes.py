"""Arrays, pilot frames and link budgets in scenario files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import estimators
from scenarios import Scenario
from scenarios._scenario.catalogue import ESTIMATORS
from scenarios._scenario.text import parse_toml
from waveforms import (
    AFDM,
    OFDM,
    OTFS,
    PSK,
    QAM,
    Allocation,
    DFTSpreadOFDM,
    LinearArray,
    LinearChirp,
    Link,
    PilotFrame,
)

from common import close

GRID = {"n_subcarriers": 32, "sample_rate": 32e3, "prefix_length": 2}
BASE = """
snr_db = 10
trials = 20
channels = ["cyclic"]
waveforms = ["ofdm"]
grid = { N = 32, sample_rate = 32e3, P = 2 }
targets = [{ delay_samples = 0.7 }]
window = { doppler_bins = [-1, 1] }
"""
RADAR = """
grid = { N = 32, sample_rate = 5e6, P = 2 }
link_budget = { carrier = 1e9, power = 1e6, tx_gain_db = 20, rx_gain_db = 20 }
targets = [{ range = 50e3, rcs = 1 }]
channels = ["band-limited"]
"""


def scenario(*texts):
    content = parse_toml(BASE)
    for text in texts:
        content |= parse_toml(text)
    if RADAR in texts and "snr_db" not in texts[-1]:
        del content["snr_db"]
    if "uniform_targets" in content:
        del content["targets"]
    return Scenario(content)


def studies(*texts):
    return [builder.monte_carlo() for _, builder in scenario(*texts)._builders()]


def builders(*texts):
    return [builder for _, builder in scenario(*texts)._builders()]


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("rx_array = 8", {"rx_array": LinearArray(8)}),
        ("rx_array.positions = [0, 0.5, 2]", {"rx_array": LinearArray.from_positions([0, 0.5, 2])}),
        (
            "rx_array = 4\ntx_array = { n_elements = 2, spacing = 2 }",
            {"rx_array": LinearArray(4), "tx_array": LinearArray(2, 2)},
        ),
        (
            "tx_array = { n_elements = 4, beam_deg = 30 }",
            {"tx_array": LinearArray(4), "precoder": [1, -1j, -1, 1j]},
        ),
        (
            "tx_array = { n_elements = 2, beam = [0, 1.5707963267949] }",
            {"tx_array": LinearArray(2), "precoder": [[1, 1], [1, -1]]},
        ),
        (
            'tx_array = { n_elements = 2, precoder = [[1, "2 - 1i"], ["1j", 0]] }',
            {"tx_array": LinearArray(2), "precoder": [[1, 2 - 1j], [1j, 0]]},
        ),
    ],
)
def test_arrays(text, keywords):
    ((found,), wanted) = studies(text)[0].links.values(), Link(OFDM(**GRID), **keywords)
    assert (found.rx_array, found.tx_array) == (wanted.rx_array, wanted.tx_array)
    assert found.precoder is wanted.precoder or np.allclose(found.precoder, wanted.precoder)


def test_sweeps_over_elements_and_separation():
    found = studies(
        """
        waveforms = ["ofdm", { type = "ocdm", rx_array = { n_elements = 2, spacing = 0.4 }, tx_array = 2 }]
        rx_array = 2
        targets = [{ angle = 0.1 }, { relative_to = 0, angle = 1 }]
        sweep = { rx_array = [3, 5], targets.1.angle_deg = [2, 4] }
        """
    )
    assert [link.rx_array for link in found[-1].links.values()] == [LinearArray(5), LinearArray(5, 0.4)]
    assert [link.tx_array for link in found[-1].links.values()] == [None, LinearArray(2)]
    assert [each.targets[1].angle for each in found] == close(0.1 + np.radians([2, 4, 2, 4]), 1e-12)


@given(st.floats(0.1, 3), st.floats(-90, 90))
def test_the_default_angles_hold_the_target_and_no_grating_lobe(spacing, degrees):
    (builder,) = builders(
        f"rx_array = {{ n_elements = 4, spacing = {spacing} }}\ntargets.angle_deg = {degrees}"
    )
    low, high = np.sin(builder.window().angle)
    assert low - 1e-12 <= np.sin(np.radians(degrees)) <= high + 1e-12
    assert 0.4 * min(2, 1 / spacing) < high - low < 1 / spacing


def test_drawn_angles():
    (study,) = studies("rx_array = 4\nuniform_targets.window.angle_deg = [-10, 30]")
    assert np.degrees(study.targets.window.angle) == close((-10, 30), 1e-12)
    assert np.degrees(study.estimators["ML"].window.angle) == close((-60, 60), 1e-12)


def test_each_waveform_gets_its_own_frame():
    layout = f'{{ type = "pilot-frame", pilots = {["1j", 0] * 32}, data_power = {[0, 1] * 32} }}'
    (builder,) = builders(
        f"""
        grid = {{ N = 32, sample_rate = 32e3, P = 2, M = 2 }}
        data = "Unknown"
        window = {{ delay_samples = [0, 1], doppler_bins = [-2, 1] }}
        waveforms = [
            {{ type = "afdm", C = 3 }}, "otfs", "ofdm", "linear-chirp",
            {{ type = "ocdm", symbols = {{ type = "superimposed", pilot_share = 0.5, source = "qam" }} }},
            {{ type = "ofdm", name = "b", symbols = {{ type = "block", symbols = [1] }} }},
            {{ type = "ofdm", name = "c", symbols = {layout} }},
        ]
        """
    )
    links, sources = builder.links
    grid = GRID | {"n_symbols": 2}
    assert list(sources.values()) == [
        PilotFrame.embedded(AFDM.from_wraps(3, **grid), guard=3 + 4, pilot_share=0.25),
        PilotFrame.embedded(OTFS(**grid), guard=1, pilot_share=0.25),
        PilotFrame.comb(OFDM(**grid)),
        PilotFrame.superimposed(links["OCDM, cyclic"].waveform, pilot_share=0.5, source=QAM(16)),
        PilotFrame.block(OFDM(**grid), symbols=1),
        PilotFrame([1j, 0] * 32, [0, 1] * 32),
    ]


@pytest.mark.parametrize(
    ("sweep", "embedded", "comb"),
    [
        (
            "pilot_share = [0.1]\nguard = [5]\nspacing = [2]",
            {"guard": 5, "pilot_share": 0.1},
            {"spacing": 2, "pilot_share": 0.1},
        ),
        ("symbols.comb.pilot_share = [0.1]", {"guard": 8, "pilot_share": 0.25}, {"pilot_share": 0.1}),
        (
            "waveforms.afdm.symbols.guard = [5]\npilot_share = [0.1]",
            {"guard": 5, "pilot_share": 0.1},
            {"pilot_share": 0.1},
        ),
        ("waveforms.afdm.symbols.pilot_share = [0.1]", {"guard": 8, "pilot_share": 0.1}, {}),
    ],
)
@pytest.mark.parametrize(
    "frames",
    [
        'data = "unknown"\nwaveforms = [{ type = "afdm", C = 3 }, "ofdm"]',
        'symbols = { type = "embedded", pilot_share = 0.25 }\n'
        'waveforms = [{ type = "afdm", C = 3 }, { type = "ofdm", symbols = "comb" }]',
    ],
)
def test_sweeps_reach_the_frames(frames, sweep, embedded, comb):
    (builder,) = builders(frames, f"[sweep]\n{sweep}")
    assert list(builder.links.sources.values()) == [
        PilotFrame.embedded(AFDM.from_wraps(3, **GRID), **embedded),
        PilotFrame.comb(OFDM(**GRID), **comb),
    ]


def test_masks_part_bands_and_chirp_trains():
    mask = str([True, False] * 16).lower()
    (study,) = studies(
        f"""
        channels = ["band-limited"]
        waveforms = [
            {{ type = "ofdm", symbols = {{ type = "qpsk", nulls = {mask} }} }},
            {{ type = "dft-s-ofdm", subcarriers = {mask} }},
            {{ type = "linear-chirp", name = "a", bandwidth = 16e3, idle = true }},
            {{ type = "linear-chirp", name = "b", bandwidth = 16e3, duration = 1e-3, period = 3e-3 }},
        ]
        """
    )
    assert list(study.symbols.values()) == [Allocation(PSK(4), nulls=np.arange(32) % 2 == 0)]
    assert [link.waveform for link in study.links.values()][1:] == [
        DFTSpreadOFDM(**GRID, subcarriers=np.arange(32) % 2 == 0),
        LinearChirp(**GRID, bandwidth=16e3, idle=True),
        LinearChirp(**GRID | {"prefix_length": 64}, bandwidth=16e3, idle=True),
    ]


def test_the_link_budget_gives_published_snrs():
    assert builders(RADAR)[0].snr_db == pytest.approx([5.5868], abs=1e-4)
    second = """
        grid = { N = 32, sample_rate = 1e6, carrier = 10e9 }
        link_budget = { power = 1e6, tx_gain_db = 40, rx_gain_db = 40, temperature = 300, loss_db = 3 }
        targets = [{ range = 100e3, rcs = 0.5 }, { range = 200e3, rcs_dbsm = 10, phase_deg = 90 }]
        """
    (builder,) = builders(RADAR, second)
    assert builder.snr_db == pytest.approx([14.3778], abs=1e-4)
    assert [each.gain for each in builder.fixed_targets()] == close([1, 1j * 20**0.5 / 4], 1e-12)


def test_accuracy_and_detection_against_range():
    results = scenario(
        RADAR,
        """
        grid = { N = 32, sample_rate = 5e3, P = 8 }
        link_budget = { carrier = 1e9, power = 1e3, tx_gain_db = 20, rx_gain_db = 20 }
        estimators = ["detector"]
        sweep.range = [50e3, 200e3]
        """,
    ).run()
    near, far = results.select(parameter="delay").rows
    assert (near.snr_db, far.snr_db) == pytest.approx((5.5868, 5.5868 - 40 * np.log10(4)), abs=1e-4)
    assert (near.setting, near.carrier) == ({"range": 50e3}, 1e9)
    assert (near.detection_rate, far.detection_rate < 0.2) == (1, True)
    assert far.averaged_crb / near.averaged_crb == pytest.approx(16, rel=0.15)


def test_every_estimator_has_a_type():
    (study,) = studies(f"estimators = {list(ESTIMATORS)}")
    public = (getattr(estimators, name) for name in estimators.__all__)
    kinds = {each for each in public if isinstance(each, type) and estimators.Estimator in each.__mro__[1:]}
    assert set(map(type, study.estimators.values())) == kinds


def test_keys_of_the_study():
    (study,) = studies(
        'fluctuation = "Swerling 1"\nsnr_reference = 2',
        "grid = { N = 8, sample_rate = 8, P = 2, carrier = 1e9 }",
    )
    assert (study.fluctuation, study.snr_reference, study.carrier) == ("swerling1", 2, 1e9)


def test_a_target_that_is_not_where_the_window_knows_it():
    with pytest.warns(UserWarning, match="doppler is known to be 5 Hz, but target 0 has 0 Hz"):
        studies("window.doppler = [5, 5]")


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["targets.angle_deg = 0"], "a target's angle would be ignored"),
        (["sweep.angle = [0.1]"], "a target's angle would be ignored"),
        (["window = { doppler = [0, 1], angle = [0, 1] }"], "window's angle would be ignored"),
        (["uniform_targets.window.angle = [0, 1]"], "window's angle would be ignored"),
        (['estimators = [{ type = "ml", window.angle = [0, 1] }]'], "window's angle would be ignored"),
        (["rx_array = 2\ntargets.angle = 20"], "past end-fire; pass radians"),
        (["rx_array = 2\ntargets.angle_deg = 100"], "angle_deg=100.0 is out of range"),
        (["rx_array = { n_elements = 2, beam = 0 }"], "rx_array: unknown key 'beam'"),
        (["rx_array = { positions = [0, 1], spacing = 1 }"], "both place the elements"),
        (["rx_array.spacing = 1"], "elements are missing"),
        (["rx_array = 100000"], "past the limit"),
        (['tx_array = { n_elements = 2, precoder = [1, "one"] }'], "'one' is not a complex number"),
        (["tx_array = { n_elements = 2, precoder = [1, 1, 1] }"], "one row of weights for each"),
        (["rx_array = 2\ntx_array = 2\nsweep.n_elements = [1]"], 'as in "rx_array.n_elements"'),
        (['symbols = { type = "comb", nulls = [0] }'], "does not go with a pilot frame"),
        (['symbols = { type = "pilot-frame", pilots = [1], data_power = [1] }'], "does not fit"),
        (['waveforms = [{ type = "linear-chirp", duration = 1e-3, N = 8 }]'], "follows from duration"),
        (["rx_array = 2\nsweep.positions = [1]"], "a sweep cannot vary"),
        (["targets.rcs = 1"], r"needs a \[link_budget\]"),
        ([RADAR, "snr_db = 3"], "snr_db does not go with link_budget"),
        ([RADAR, "targets = { range = 1, gain = 1 }"], "needs its cross-section"),
        ([RADAR, "targets = { rcs = 1 }"], "range=0 is not positive"),
        ([RADAR, "targets = []"], "no target to give an SNR for"),
        ([RADAR, "link_budget.power = 1"], "link_budget needs the carrier"),
        ([RADAR, "grid = { N = 8, sample_rate = 1, carrier = 2e9 }"], "is not the grid's"),
        (
            [RADAR, 'waveforms = ["ofdm", { type = "ocdm", sample_rate = 1e6 }]'],
            "noise bandwidths or duty cycles differ",
        ),
    ],
)
def test_mistakes_are_named(texts, message):
    with pytest.raises(ValueError, match=message):
        studies(*texts)
