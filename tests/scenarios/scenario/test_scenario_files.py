import codecs
import sys

import pytest

from estimators import Detector, MaximumLikelihood
from scenarios import MonteCarlo, Scenario, preset
from waveforms import AFDM, OTFS, QAM, Allocation, BandLimitedChannel, CyclicChannel, Link, Pilot, Target

from common import AFDM9, TARGET, WINDOW, close, window

TEXT = """\
version = 1
trials = 20
seed = 3
snr_db = [0, 10]

[grid]  # 2 µs a sample
n_subcarriers = 32
sample_rate = 500000
prefix_length = 4

[[waveforms]]
type = "afdm"
n_wraps = 3

[[channels]]
type = "cyclic"
band = "positive"

[[targets]]
delay_samples = 1.25
doppler = 4000

[window]
doppler_bins = [-1, 1]
"""
GRID = {"n_subcarriers": 32, "sample_rate": 5e5, "prefix_length": 4}
WAVEFORM = AFDM.from_wraps(3, **GRID)
SEARCH = window((0, 4), (-1, 1), WAVEFORM)


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        (tmp_path / "study.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return Scenario.load(tmp_path / "study.toml")

    return write_and_load


def studies(scenario):
    return [builder.monte_carlo() for _, builder in scenario._builders()]


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.replace("\n", "\r\n"),
        TEXT.upper(),
        TEXT.replace("= 32", "= 32.0")
        .replace("= 20", "= 20.0")
        .replace("= 3\n", "= 3.0\n")
        .replace("= 1\n", "= 1.0\n"),
        TEXT.replace("n_subcarriers", "N").replace("n_wraps", "C").replace("prefix_length", "prefix-length"),
        TEXT.replace("[[channels]]", "[channels]").replace("[0, 10]", "{ start = 0, stop = 10, step = 10 }"),
    ],
    ids=[
        "plain",
        "bom",
        "utf-16",
        "utf-16-be",
        "utf-16-bare",
        "crlf",
        "upper",
        "floats",
        "symbols",
        "tables",
    ],
)
def test_files_as_people_save_them_equal_the_python_study(load, content):
    wanted = MonteCarlo(
        links={"AFDM, cyclic (positive band)": Link(WAVEFORM, CyclicChannel("positive"))},
        estimators={"ML": MaximumLikelihood(SEARCH)},
        targets=Target(2.5e-6, 4000),
        snr_db=[0, 10],
        trials=20,
        seed=3,
    )
    found = load(content).run()
    assert found.column("rmse") == close(wanted.run().column("rmse"), 1e-6)
    assert found.rows == load(TEXT).run().rows


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", "study.toml: unknown key 'trails'; did you mean 'trials'"),
        ("n_subcarriers", "n_subcarrier", "grid: unknown key 'n_subcarrier'; did you mean 'n_subcarriers'"),
        ("n_wraps", "nwraps", r"waveforms: entry 0 \(afdm\): unknown key 'nwraps'; did you mean 'n_wraps'"),
        ("band =", "bnd =", "unknown key 'bnd'; did you mean 'band'"),
        ("doppler = ", "dopler = ", "targets: entry 0: unknown key 'dopler'; did you mean 'doppler'"),
        ('"afdm"', '"afdn"', "unknown type 'afdn'; did you mean 'afdm'"),
        ('type = "afdm"', 'typ = "afdm"', "unknown key 'typ'; did you mean 'type'"),
        ('"afdm"', '"ofdm"', "unknown key 'n_wraps'"),
        ('"afdm"', '"nowhere:Thing"', "type='nowhere:Thing' cannot be imported"),
        ("= 32", "= 32.5", "n_subcarriers: value=32.5 is not whole"),
        ("= 32", '= "32"', "n_subcarriers: value='32' is not a number"),
        ("= 4000", "= nan", "doppler: value=nan is not finite"),
        ("seed = 3", "seed = 3\nSeed = 4", "given twice"),
        ("n_wraps = 3", "n_wraps = 3\nc1 = 0.1", "n_wraps and c1 give the same quantity"),
        ("n_wraps = 3", "", "chirp rate is missing"),
        ("n_wraps = 3", "n_wraps = 3.5", "not cyclic"),
        ("doppler = 4000", "speed = 30", "speed needs the carrier"),
        ("delay_samples", "delay", "if you meant 1.25 samples"),
        ("[-1, 1]", "[1, 0]", "is an empty window"),
        ("doppler_bins = [-1, 1]", "", "no doppler limits"),
        ("snr_db = [0, 10]", "", "snr_db is missing"),
        ("version = 1", "version = 2\nnovelty = 1", "version=2.*upgrade wavebound"),
        ("[grid]", "[grid", r"not valid TOML.*line 6"),
        ("[window]", "[uniform_targets]\n[window]", "both given"),
        ("[window]", '[[channels]]\ntype = "cyclic"\nband = "positive"\n[window]', "two channels are called"),
        (
            "[window]",
            "[sweep]\nn_wrap = [1]\n[window]",
            "sweep: n_wrap: unknown parameter 'n_wrap'; did you mean 'n_wraps'",
        ),
        ("[window]", "[sweep]\nchannels.rolloff = [1]\n[window]", "unknown key 'rolloff'"),
        ("[window]", "[sweep]\nC = [1]\nc1 = [0]\n[window]", "sweeps the same quantity"),
        (
            "[window]",
            "[sweep]\nN = [32, 32.5]\n[window]",
            "n_subcarriers = 32.5: grid: n_subcarriers=32.5 is not whole",
        ),
    ],
)
def test_mistakes_are_named(load, tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(TEXT.replace(old, new, 1)).run(out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_legacy_code_page_is_not_guessed(load):
    with pytest.raises(ValueError, match=r"line 6 holds the byte 0xb5.*save the file as UTF-8"):
        load(TEXT.encode("cp1252"))


def test_every_kind_of_entry(load):
    extra = """
[symbols]
type = "qam"
order = 64
nulls = [0]

[[waveforms]]
type = "otfs"
name = "mine"
n_symbols = 2
prefix_per = "frame"
symbols = { type = "pilot", symbol = 0 }
channels = ["air"]

[[channels]]
type = "BandLimitedChannel"
name = "air"
rolloff = 0.25

[[targets]]
relative_to = 0
range = 299.792458
gain_db = -20
phase_deg = 90

[[estimators]]
type = "detector"
channel = "cyclic"
window = { delay = [0, 4e-6] }
"""
    (found,) = studies(load(TEXT + extra))
    assert list(found.links) == ["AFDM, cyclic (positive band)", "AFDM, air", "mine, air"]
    assert found.links["mine, air"] == Link(
        OTFS(**GRID, n_symbols=2, prefix_per="frame"), BandLimitedChannel(0.25)
    )
    assert (found.symbols["AFDM, air"], found.symbols["mine, air"]) == (
        Allocation(QAM(64), nulls=[0]),
        Pilot(symbol=0),
    )
    assert (found.targets[1].delay, found.targets[1].doppler, found.targets[1].gain) == close(
        (4.5e-6, 4000, 0.1j), 1e-12
    )
    assert found.estimators == {
        "Detector": Detector(window((0, 2), (-1, 1), WAVEFORM), channel=CyclicChannel())
    }


def test_sweeps_over_chirp_size_doppler_and_spacing(load):
    text = TEXT + "[[targets]]\nrelative_to = 0\n[sweep]\nC = [1, 5]\nN = [16, 64]\n"
    text += (
        'targets.0.doppler_bins = { start = 0, stop = 0.3, step = 0.1 }\n"targets.1.delay_samples" = [0.5, 1]'
    )
    found = studies(load(text))
    assert len(found) == 32
    (link,), (first, second) = found[-1].links.values(), found[-1].targets
    assert (link.waveform.n_wraps, link.waveform.n_subcarriers) == (5, 64)
    assert (first.doppler, second.doppler, second.delay - first.delay) == close(
        (0.3 * 5e5 / 64, first.doppler, 2e-6), 1e-12
    )
    with pytest.raises(ValueError, match=r'could mean several things; name one, as in "targets.1.doppler"'):
        studies(load(TEXT + "[[targets]]\n[sweep]\ndoppler = [1]"))


def test_a_users_classes_reach_the_workers(load, tmp_path):
    (tmp_path / "helper.py").write_text("OFFSET = 2e-6\n")
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nimport helper\nfrom estimators import Estimate, Estimator\n\n\n"
        "class Edge(Estimator):\n"
        "    def __init__(self, window, times: int):\n"
        "        self.delay = window.delay[0] + sum(helper.OFFSET for _ in range(times))\n\n"
        "    def estimate(self, link, received, symbols):\n"
        "        return Estimate(np.full(len(received), self.delay + helper.OFFSET), "
        "np.zeros(len(received)))\n"
    )
    text = TEXT.replace("= 20", "= 120") + '[[estimators]]\ntype = "mine:Edge"\nTimes = 2.0\n'
    assert load(text).run(workers=2).rows[0].bias == close(3.5e-6, 1e-9)
    assert "mine" not in sys.modules
    with pytest.raises(ValueError, match="unknown class in mine 'Egde'; did you mean 'Edge'"):
        load(text.replace("Edge", "Egde")).run()


def test_presets():
    paper, car, orbit = (preset(name) for name in ("paper", "Vehicular", "leo"))
    assert paper.afdm == AFDM9
    assert (paper.target.delay, paper.target.doppler, *paper.window.delay) == close(
        (TARGET.delay, TARGET.doppler, *WINDOW.delay), 1e-12
    )
    assert (car.ofdm.frame_size, car.ofdm.subcarrier_spacing, round(car.target.doppler)) == (
        1024 * 14,
        120e3,
        12972,
    )
    assert (orbit.grid, orbit.carrier) == (paper.grid, 12.5e9)
    for point in (paper, car, orbit):
        assert point.afdm == AFDM.from_max_doppler(abs(point.target.doppler), **point.grid)
    with pytest.raises(ValueError, match="unknown preset 'leon'; did you mean 'leo'"):
        preset("leon")
