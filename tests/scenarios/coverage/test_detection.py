"""Maps in space, and maps that count a pair only where it detects the target."""

import attrs
import numpy as np
import pytest
from matplotlib.quiver import Quiver
from numpy.testing import assert_array_equal

from bounds import position_crb
from estimators import Detector, SearchWindow
from scenarios import Coverage, coverage_map
from scenarios._plots.canvas import offscreen
from waveforms import (
    AFDM,
    OFDM,
    ChirpChannel,
    Clutter,
    CyclicChannel,
    FrequencyOffset,
    LinearArray,
    LinearChirp,
    Link,
    LinkBudget,
    NewRadio,
    PilotFrame,
    PlanarArray,
    RadarPair,
)

from common import close, rng

pytestmark = pytest.mark.filterwarnings("ignore::estimators.AmbiguityWarning", "ignore:.*outside the prefix")

WAVEFORM = OFDM(n_subcarriers=32, n_symbols=2, sample_rate=10e6, prefix_length=12)
PANEL = Link(WAVEFORM, CyclicChannel(), rx_array=PlanarArray(3, 3))
MAST = (0, -50, 25)
PAIRS = [
    RadarPair(PANEL, MAST, carrier=3.5e9, broadside=np.pi / 2, tilt=0.3, pattern="38.901"),
    RadarPair(PANEL, MAST, (50, 0, 10), carrier=3.5e9, broadside=np.pi, pattern="38.901"),
    RadarPair(PANEL, MAST, (-50, 0, 10), carrier=3.5e9),
]
AREA = [(-90, 90), (-90, 90)]
VELOCITY = (5, -3, 1)
LEVEL = {"budget": LinkBudget(carrier=3.5e9, power=1), "rcs": 0.05}


@pytest.fixture(scope="module")
def site():
    return coverage_map(PAIRS, AREA, VELOCITY, height=40, points=7, clock="per-receiver", **LEVEL)


def test_no_accuracy_is_promised_where_the_drone_is_below_the_threshold():
    """At (−100, 100) the bound is 12 m, but the echo has 7 dB after integration, and ML errs by 236 m."""
    nr = NewRadio(numerology=1, resource_blocks=24)
    link = Link(nr, rx_array=LinearArray(4))
    pairs = [
        RadarPair(link, (0, -50), carrier=3.5e9, broadside=np.pi / 2),
        RadarPair(link, (0, -50), (50, 0), carrier=3.5e9, broadside=np.pi, delay_offset="baseline"),
    ]
    options = {
        "budget": LinkBudget(carrier=3.5e9, power=1, noise_figure_db=7),
        "rcs": 0.0525,
        "symbols": PilotFrame.positioning(nr, comb=4),
    }
    found = coverage_map(pairs, [(-100, 0), (10, 100)], (5, -3), points=2, **options)
    assert position_crb(pairs, (-100, 100), (5, -3), **options).position_std == close(12, 0.05)
    assert (found.position_std[1, 0], found.detecting_pairs[1, 0]) == (np.inf, 0)
    assert found.detection_probability[1, 0] < 0.1
    assert found.position_std[0, 1] == close(
        position_crb(pairs, (0, 10), (5, -3), **options).position_std, 0.01
    )


def test_the_error_of_the_detectors_reaches_the_map_at_the_edge_of_the_covered_area():
    link = Link(WAVEFORM, CyclicChannel())
    pairs = [RadarPair(link, node, carrier=3.5e9) for node in [(0, 0), (80, 0)]]
    found = coverage_map(pairs, [(40, 41), (50, 51)], points=2, snr_db=-5.7)
    predicted = found.detection_probability[0, 0]
    assert 0.9 < predicted < 0.98

    generator = rng()
    estimates = []
    for pair, window in zip(pairs, found.windows, strict=True):
        symbols = link.random_symbols(generator, 400)
        received = pair.link.receive(symbols, pair.target((40, 50)), snr_db=-5.7, rng=generator)
        estimates.append(Detector(window, max_targets=1).estimate(pair.link, received, symbols))
    assert np.mean([each.detected for each in estimates]) == pytest.approx(predicted, abs=0.05)
    ranges = np.hstack([each.delay for each in estimates]) * link.wave_speed / 2
    first, second = ranges[np.isfinite(ranges).all(axis=1)].T
    x = (first**2 - second**2 + 80**2) / 160
    errors = np.hypot(x - 40, np.sqrt(np.abs(first**2 - x**2)) - 50)
    # The median of a circular Gaussian error is √(ln 2) times its root mean square.
    assert np.median(errors) == close(np.sqrt(np.log(2)) * found.position_std[0, 0], 0.15)


def exact_probability(
    pair, window, place, fluctuation="steady", frame=None, false_alarm=0.01, rcs=0.05, symbols=None
):
    """The closed form at one place, for a pair whose unit of gain is the noise's amplitude."""
    symbols = symbols if frame is None else frame
    snr_db = float(pair.snr_db(place, symbols=symbols, budget=LEVEL["budget"], rcs=rcs))
    target = pair.target(place, VELOCITY, gain=10 ** (snr_db / 20))
    detector = Detector(window, false_alarm=false_alarm, frame=frame)
    return detector.detection_probability(
        pair.link, target, snr_db=snr_db, fluctuation=fluctuation, symbols=symbols
    )


@pytest.mark.filterwarnings("ignore::bounds.UnidentifiableWarning")
def test_each_place_has_the_bound_of_the_pairs_that_detect_there(site):
    assert set(site.detecting_pairs.ravel()) == {0, 1, 2, 3}
    for count in range(4):
        row = site.select(detecting_pairs=count).rows[-1]
        place = (row.x, row.y, row.z)
        exact = [exact_probability(*each, place) for each in zip(PAIRS, site.windows, strict=True)]
        detecting = [pair for pair, probability in zip(PAIRS, exact, strict=True) if probability >= 0.9]
        assert (len(detecting), row.detection_probability) == pytest.approx((count, max(exact)), abs=0.02)
        found = [row.position_std, row.horizontal_std, row.vertical_std]
        if count:
            bound = position_crb(detecting, place, VELOCITY, clock="per-receiver", **LEVEL)
            assert found == close([bound.position_std, bound.horizontal_std, bound.vertical_std], 0.01)
        else:
            assert found == [np.inf] * 3


BEAM = LinearArray(4)
LONG = attrs.evolve(WAVEFORM, n_symbols=8)
SIGNAL = LONG.random_symbols(rng())
OTHER_LINKS = {
    "fading": (Link(LONG), {"fluctuation": "swerling1", "false_alarm": 1e-6}),
    "a beam": (Link(LONG, CyclicChannel(), tx_array=BEAM, precoder=BEAM.beam(0.3)), {}),
    "one signal on all streams": (
        Link(LONG, CyclicChannel(), tx_array=BEAM),
        {"symbols": np.tile(SIGNAL, (4, 1))},
    ),
    "clutter": (Link(LONG, CyclicChannel(), clutter=Clutter(4e-7, power=100)), {}),
    "pilots": (Link(LONG, CyclicChannel()), {"frame": PilotFrame.comb(LONG, spacing=2)}),
    "acceleration": (Link(LONG, CyclicChannel(), accelerating=True), {}),
    "grating lobes in a large frame": (
        Link(attrs.evolve(LONG, n_symbols=72), CyclicChannel(), rx_array=LinearArray(4, spacing=3)),
        {"rcs": 1e-3},
    ),
    "a chirp": (Link(LinearChirp(n_subcarriers=64, sample_rate=10e6, n_symbols=4, bandwidth=8e6)), {}),
}


@pytest.mark.parametrize("name", OTHER_LINKS)
def test_the_map_follows_the_closed_form_on_any_link(name):
    link, options = OTHER_LINKS[name]
    pair = RadarPair(link, (0, 0, 10), carrier=3.5e9)
    of_map = LEVEL | options
    if "frame" in of_map:
        of_map |= {"symbols": of_map.pop("frame"), "data": "unknown"}
    found = coverage_map(pair, [(25, 140), (0, 60)], VELOCITY, height=20, points=5, **of_map)
    row = min(found.rows, key=lambda row: abs(row.detection_probability - 0.5))
    assert 0.2 < row.detection_probability < 0.8
    exact = exact_probability(pair, found.windows[0], (row.x, row.y, row.z), **options)
    assert row.detection_probability == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize(
    "arrays",
    [
        {"tx_array": PlanarArray(4, 4), "precoder": PlanarArray(4, 4).beam(0.2, 0.1)},
        {"tx_array": PlanarArray(4, 4), "precoder": PlanarArray(4, 4).beam([0.2, -0.3], [0.1, 0])},
        {"tx_array": LinearArray(8), "precoder": LinearArray(8).beam(0.2), "rx_array": LinearArray(2)},
        {"tx_array": LinearArray(16), "precoder": LinearArray(16).beam(np.arcsin(np.arange(5) / 8))},
    ],
)
def test_a_large_frame_has_the_threshold_of_the_detector_with_the_nulls_of_its_beams(arrays, monkeypatch):
    monkeypatch.setattr("estimators._detection.probability._MAX_SIZE_FOR_CHORDS", 0)  # every frame is large
    link = Link(OFDM(n_subcarriers=64, sample_rate=15e6, prefix_length=8), **arrays)
    pair = RadarPair(link, (0, 0, 10), (60, 30, 10), carrier=3.5e9, broadside=3, tx_broadside=0)
    found = coverage_map(pair, [(40, 200), (8, 12)], VELOCITY, height=14, points=16, **LEVEL | {"rcs": 0.001})
    row = min(found.rows, key=lambda row: abs(row.detection_probability - 0.5))
    assert 0.2 < row.detection_probability < 0.8
    exact = exact_probability(pair, found.windows[0], (row.x, row.y, row.z), rcs=0.001)
    assert row.detection_probability == pytest.approx(exact, abs=0.02)


def test_a_large_frame_has_the_threshold_of_the_detector_with_the_jumps_of_its_channel(monkeypatch):
    monkeypatch.setattr("estimators._detection.probability._MAX_SIZE_FOR_CHORDS", 0)
    afdm = AFDM.from_wraps(20, n_subcarriers=128, sample_rate=20e6, prefix_length=8)
    pair = RadarPair(Link(afdm, ChirpChannel()), (0, 0), carrier=3e9)
    found = coverage_map(pair, [(20, 21), (8, 9)], points=2, snr_db=-11)
    exact = Detector(found.windows[0]).detection_probability(pair.link, pair.target((20, 8)), snr_db=-11)
    assert 0.2 < exact < 0.8
    assert found.detection_probability[0, 0] == pytest.approx(exact, abs=0.02)


def test_two_pairs_in_space_get_one_reason_for_their_velocity():
    found = coverage_map(PAIRS[:2], AREA, height=40, points=4, **LEVEL)
    (note,) = [note for note in found.notes if "velocity" in note]
    assert {1, 2} <= set(found.detecting_pairs.ravel())
    assert "so three must see it" in note


def test_a_panel_does_not_see_behind_itself():
    options = {"height": 25, "points": 2, **LEVEL}
    area = [(-1, 1), (-90, -10)]  # 40 m behind the mast, and 40 m in front
    bare = coverage_map(attrs.evolve(PAIRS[0], pattern=None, tilt=0), area, **options)
    assert bare.position_std[0] == close(bare.position_std[1], 1e-3)
    assert coverage_map(PAIRS[0], area, **options).detecting_pairs.tolist() == [[0, 0], [1, 1]]


def test_without_a_least_probability_every_pair_counts(site):
    found = coverage_map(PAIRS, AREA, VELOCITY, height=40, points=7, min_detection=0, **LEVEL)
    places = np.stack([found.column(name) for name in "xyz"], axis=1)
    assert found.column("position_std") == close(
        position_crb(PAIRS, places, VELOCITY, **LEVEL).position_std, 1e-9
    )
    assert_array_equal(found.detection_probability, site.detection_probability)
    assert "Every pair counts" in repr(found)
    with pytest.raises(ValueError, match="min_detection=0"):
        site.join(found)


def test_a_window_limits_the_area_and_notes_say_what_detection_leaves_out():
    link = Link(WAVEFORM, CyclicChannel())
    pair = RadarPair(link, (0, 0), carrier=3.5e9)
    options = {"area": [(30, 90), (0, 1)], "points": 2, "snr_db": 10}
    near = coverage_map(pair, window=SearchWindow((0, 4e-7), (0, 0)), **options)
    assert near.detection_probability.tolist() == [[1, 0], [1, 0]]
    assert "At 2 places the target is outside the window of pairs[0]." in near.notes
    narrowed = coverage_map(pair, window={"delay": (0, 4e-7)}, **options)
    assert narrowed.windows == (SearchWindow((0, 4e-7), (-156250, 156250)),)
    blind = repr(coverage_map(pair, data="unknown", **options))
    assert blind.startswith("No place is covered")
    assert "no pilots" in blind
    rough = RadarPair(attrs.evolve(link, impairments=FrequencyOffset(10)), (0, 0), carrier=3.5e9)
    assert "that of ideal hardware" in repr(
        coverage_map(rough, symbols=link.random_symbols(rng()), **options)
    )


def test_the_figures_leave_undetected_places_blank_and_show_how_the_nodes_face(site, tmp_path):
    site.save(tmp_path / "map.json")
    loaded = Coverage.load(tmp_path / "map.json")
    assert (loaded, repr(loaded), loaded.height) == (site, repr(site), 40)
    assert loaded.parameters == ("position", "horizontal", "vertical", "velocity", "detection")

    ax = loaded.plot("vertical", ax=offscreen(1)[1])
    coloured, receivers, transmitters, grey = ax.collections
    is_blank = np.ma.getmaskarray(coloured.get_array()) & np.ma.getmaskarray(grey.get_array())
    assert_array_equal(is_blank.ravel(), site.column("detecting_pairs") == 0)
    assert isinstance(receivers, Quiver)
    arrows = np.column_stack([receivers.X, receivers.Y, receivers.U, receivers.V])
    assert arrows == pytest.approx(np.array([[-50, 0, 1, 0], [0, -50, 0, np.cos(0.3)], [50, 0, -1, 0]]))
    assert ax.get_tightbbox().width < 2 * ax.figure.bbox.width
    assert transmitters.N == 1  # the single antenna of a bistatic pair faces no way

    ax = loaded.plot("detection", ax=offscreen(1)[1])
    assert_array_equal(ax.collections[0].get_array().ravel(), site.column("detection_probability"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"height": None}, "height=None, but the pairs' nodes have a z"),
        ({"height": np.nan}, "height=nan"),
        ({"pairs": RadarPair(PANEL, (0, 0), carrier=3.5e9)}, "height=40, but the pairs lie in a plane"),
        ({"velocity": (1, 2)}, r"velocity=\(1, 2\) has 2 coordinates"),
        ({"velocity": [(1, 2, 3)] * 2}, "one velocity for the whole map"),
        ({"min_detection": 90}, "min_detection=90"),
        ({"window": {"speed": (0, 1)}}, "window='speed'"),
        (
            {"pairs": RadarPair(OTHER_LINKS["clutter"][0], MAST, carrier=3.5e9), "data": "unknown"},
            "needs data='known'",
        ),
        ({"false_alarm": 0}, "false_alarm=0"),
        ({"fluctuation": "rice"}, "fluctuation='rice'"),
        ({"window": [SearchWindow((0, 1e-6), (0, 0))] * 2}, "window holds 2 entries"),
        ({"window": SearchWindow((0, 1e-6), (0, 0))}, "window has angle=None"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        coverage_map(**{"pairs": PAIRS, "area": AREA, "height": 40, "points": 2, "snr_db": 0} | options)
