import csv
import json

import attrs
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.io import loadmat

import scenarios
from estimators import Detector, MaximumLikelihood
from scenarios import Results, UniformTargets
from waveforms import CyclicChannel, Link, ambiguity_function, papr, spectrum

from common import AFDM9, PLAIN, TARGET, WINDOW, rng, small, study, window

VERSION = 4

NEAR = window((0, 3), (-5, -3))
ODD_NAMES = ["=1+1", "_hidden $\\frac{ 50%$", 'a,"b"\nc/../d']


@pytest.fixture(scope="module")
def results():
    estimators = {"ML": MaximumLikelihood(NEAR), "@detector": Detector(NEAR)}
    return study(
        None, links=dict.fromkeys(ODD_NAMES, Link(AFDM9)), estimators=estimators, snr_db=[-30, 10], trials=20
    ).run()


def test_users_text_stays_text(results, tmp_path):
    results.to_csv(tmp_path / "r.csv")
    with open(tmp_path / "r.csv", newline="", encoding="utf-8") as stream:
        table = list(csv.DictReader(stream))
    assert list(dict.fromkeys(row["link"] for row in table)) == ["'=1+1", *ODD_NAMES[1:]]
    assert {row["estimator"] for row in table} == {"ML", "'@detector"}
    assert table[0]["snr_db"] == "-30.0"
    assert "nan" not in (tmp_path / "r.csv").read_text(encoding="utf-8")
    figure = results.plot()[0].figure
    figure.draw_without_rendering()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels[2] == "\u200b_hidden \\$\\frac{ 50%\\$: ML"
    assert figure.legends[0].get_title().get_text() == "band-limited channel"
    assert 'a,"b"\\nc/../d, band-limited channel' in str(results)


def test_the_results_file_round_trips(results, tmp_path):
    results = attrs.evolve(
        results,
        rows=(attrs.evolve(results.rows[0], frame_crb=np.inf, threshold_snr_db=-np.inf), *results.rows),
    )
    results.save(tmp_path / "results.json")
    assert Results.load(tmp_path) == results
    document = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    assert (document["version"], document["versions"]["numpy"]) == (VERSION, np.__version__)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:-50], "is not whole JSON"),
        (lambda text: "[]", "is not a wavebound-results file"),
        (lambda text: text.replace('"version": ', '"version": 9'), f"version 9{VERSION}.*upgrade wavebound"),
        (lambda text: text.replace(f'"version": {VERSION}', '"version": "2"'), "version '2', not a number"),
        (
            lambda text: text.replace('"trials": 20,\n   "f', '"trials": "x",\n   "f'),
            r"damaged.*rows\[0\].trials",
        ),
        (lambda text: text.replace('"rows"', '"lines"'), "is damaged"),
    ],
)
def test_a_spoilt_results_file(results, tmp_path, spoil, message):
    path = tmp_path / "r.json"
    results.save(path)
    path.write_text(spoil(path.read_text(encoding="utf-8")), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        Results.load(path)


def test_export_to_matlab(results, tmp_path):
    results.to_mat(tmp_path / "r.mat")
    stored = loadmat(tmp_path / "r.mat", simplify_cells=True)["results"]
    assert_allclose(stored["frame_crb"], results.column("frame_crb"))
    assert stored["link"].tolist() == results.column("link").tolist()


def test_lookups(results):
    assert len(results.select(link="=1+1", snr_db=10, parameter="delay").rows) == 2
    with pytest.raises(ValueError, match=r"snr_db=11 matches no row; pass one of \[-30.0, 10.0\]"):
        results.select(snr_db=11)
    with pytest.raises(ValueError, match="'rms' is unknown"):
        results.column("rms")


def test_the_rmse_plot_draws_the_rows():
    link = Link(AFDM9, CyclicChannel())
    results = (
        study(link, MaximumLikelihood(NEAR), targets=UniformTargets(NEAR), snr_db=[-20, 0, 20], trials=10)
        .run()
        .select(parameter="delay")
    )
    ax = pyplot.subplots()[1]
    assert results.plot("delay", ax=ax) is ax
    assert ax.get_ylabel() == "Delay RMSE (ns)"
    drawn = [np.asarray(line.get_ydata(), float) for line in ax.lines]
    for name in ("rmse", "frame_crb", "averaged_crb", "ziv_zakai"):
        assert any(len(values) == 3 and np.allclose(values, results.column(name) * 1e9) for values in drawn)
    assert ax.lines[-1].get_xdata()[0] == results.rows[0].threshold_snr_db
    with pytest.raises(ValueError, match="add a Detector"):
        results.plot_detection()


def test_the_detection_plot(results):
    detection, false_alarm = results.plot_detection()
    assert (
        detection.lines[0].get_ydata().tolist()
        == results.select(link="=1+1", estimator="@detector", parameter="delay")
        .column("detection_rate")
        .tolist()
    )
    assert "False-alarm" in false_alarm.get_ylabel()


def test_signal_plots_take_and_return_axes():
    link, x = Link(AFDM9), AFDM9.random_symbols(rng())
    surface, axes = ambiguity_function(link, n_frames=2, oversampling=2), pyplot.subplots(2, 3)[1].ravel()
    returned = [
        scenarios.plot_ambiguity(surface, ax=axes[0]),
        scenarios.plot_ambiguity_cut(surface, "doppler", ax=axes[1]),
        scenarios.plot_papr(papr(PLAIN, n_frames=10), label=ODD_NAMES[1], ax=axes[2]),
        scenarios.plot_spectrum(*spectrum(PLAIN, n_frames=2), ax=axes[3]),
        scenarios.plot_delay_doppler_map(link, link.echo(x, TARGET), x, WINDOW, ax=axes[4]),
        scenarios.plot_channel_matrix(link, TARGET, ax=axes[5]),
    ]
    assert returned == list(axes)
    assert all("band-limited" in axes[k].get_title() for k in (0, 4, 5))
    mesh = np.reshape(axes[4].collections[0].get_array(), (81, 33))
    assert np.unravel_index(mesh.argmax(), mesh.shape) == (6, 10)  # (−4.2 + 5)·8 and 1.31·8
    axes[0].figure.draw_without_rendering()


def test_cuts_on_shared_axes_share_their_unit():
    ax = scenarios.plot_ambiguity_cut(ambiguity_function(Link(AFDM9), n_frames=1, oversampling=2), "delay")
    scenarios.plot_ambiguity_cut(
        ambiguity_function(Link(small()), n_frames=1, oversampling=2), "delay", ax=ax
    )
    assert (ax.get_xlabel(), ax.lines[1].get_xdata().max()) == ("Delay (ns)", pytest.approx(4000))
