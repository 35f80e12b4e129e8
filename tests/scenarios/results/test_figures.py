import attrs
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from estimators import MaximumLikelihood, SearchWindow
from scenarios._plots.canvas import literal
from scenarios._storage import folder
from scenarios._storage.folder import StudyFolder
from waveforms import OFDM, CyclicChannel, Link, Target

from common import study

C = 299_792_458
SPEED = {"parameter": "doppler", "unit": "Hz", "bound": 100.0}


@pytest.fixture(scope="module")
def two_channels(curve, results_of):
    return results_of(
        *(
            curve(f"{name}, {channel}", channel=channel, carrier=28e9, frame_size=100, **kind)
            for name in "AB"
            for channel in ("chirp", "cyclic")
            for kind in ({}, SPEED)
        )
    )


def marked(ax):
    return [each.lines[0] for each in ax.containers]


def labels(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_a_panel_for_each_channel_in_which_equal_curves_show(two_channels):
    delay, doppler = two_channels.plot()
    figure = delay.figure
    assert [ax.get_title() for ax in figure.axes] == ["chirp channel", "cyclic channel", "", ""]
    assert (delay.get_ylabel(), doppler.get_ylabel()) == ("Delay RMSE (ps)", "Doppler RMSE (Hz)")
    assert labels(figure.legends[0])[:2] == ["A: ML", "B: ML"]
    for ax in figure.axes:
        first, second = marked(ax)
        assert first.get_linestyle() == second.get_linestyle() == "-"
        assert first.get_marker() != second.get_marker()
        assert first.get_markersize() > 1.5 * second.get_markersize()
        assert [text.get_text() for text in ax.texts] == ["CRBs equal within 1%"]
    wanted = two_channels.select(link="B, cyclic", parameter="doppler").column("rmse")
    assert_allclose(marked(figure.axes[3])[1].get_ydata().astype(float), wanted)


def test_the_users_axes_serve_for_any_number_of_channels(two_channels):
    assert len(two_channels.plot("delay").figure.axes) == 2
    figure, (one, *two) = pyplot.subplots(1, 3)
    assert two_channels.plot("delay", ax=one) is one
    assert labels(one.get_legend())[:2] == ["A, chirp channel: ML", "A, cyclic channel: ML"]
    assert two_channels.plot(ax=two).tolist() == two
    assert [len(marked(ax)) for ax in figure.axes] == [4, 4, 4]
    figure, four = pyplot.subplots(2, 2, figsize=(7, 5), layout="constrained")
    assert [len(marked(ax)) for ax in two_channels.plot(ax=four)] == [2] * 4
    assert figure.get_size_inches().tolist() == [7, 5]
    with pytest.raises(ValueError, match="ax holds 3 objects; pass 2"):
        two_channels.plot(ax=[one, *two])


def test_at_one_snr_the_links_stand_side_by_side(curve, results_of):
    results = results_of(
        *(curve(link, snrs=[10], estimator=name) for link in ("AFDM", "OFDM") for name in ("ML", "grid"))
    )
    ax = results.plot(bounds="frame_crb")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["AFDM", "OFDM"]
    assert ax.get_xlabel() == "SNR per sample = 10 dB"
    assert_allclose([line.get_xdata()[0] for line in marked(ax)], [-0.175, 0.175, 0.825, 1.175])
    assert_allclose(
        [line.get_xdata() for line in ax.lines if line.get_alpha()], [[-0.35, 0.35], [0.65, 1.35]]
    )
    ax = results.select(link="AFDM").plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["ML", "grid"]


def test_one_snr_can_be_added_to_curves_against_the_snr(curve, results_of):
    ax = results_of(curve("A")).plot()
    results_of(curve("B", snrs=[10]), curve("C", snrs=[10])).plot(ax=ax)
    assert [line.get_xdata().tolist() for line in marked(ax)[1:]] == [[10], [10]]


def test_range_speed_and_the_snr_of_a_frame(two_channels):
    results = two_channels.select(link="A, chirp")
    panels = results.plot(["range", "speed"], x="frame_snr_db")
    assert [ax.get_ylabel() for ax in panels] == ["Range RMSE (m)", "Speed RMSE (m/s)"]
    assert panels[1].get_xlabel() == "SNR per frame (dB)"
    for ax, name, factor in zip(panels, ("delay", "doppler"), (C / 2, C / 2 / 28e9), strict=True):
        wanted = [[20, 30, 40, 50], factor * results.select(parameter=name).column("rmse")]
        assert_allclose(marked(ax)[0].get_xydata().T, wanted)


def test_what_the_rows_do_not_hold_is_refused(curve, results_of):
    results = results_of(curve("A"), curve("A", **SPEED))
    for options, message in [
        ({"parameter": "speed"}, "needs the carrier"),
        ({"parameter": "channel_nmse"}, "data='unknown'"),
        ({"x": "frame_snr_db"}, "format version 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.plot(**options)
    assert not pyplot.get_fignums()


def test_angles_in_degrees_and_both_bounds_of_unknown_data(curve, results_of):
    rows = curve("A", parameter="angle", unit="rad", bound=0.01, unknown_data_crb=0.02, channel_nmse=0.1)
    angle, channel = results_of(rows).plot(["angle", "channel_nmse"])
    assert angle.get_ylabel() == "Angle RMSE (°)"
    assert [line.get_ydata()[0] for line in angle.lines[1:]] == pytest.approx([1.146, 0.573], abs=1e-3)
    assert labels(angle.figure.legends[0])[1:] == ["root CRB, data unknown", "root CRB, data known"]
    assert_allclose(marked(channel)[0].get_ydata().astype(float), -10)


def test_a_long_legend_fits_one_column(curve, results_of):
    rows = (curve(f"a link with a long name and {k} more things to say of it", seed=k) for k in range(5))
    ax = results_of(*rows).plot()
    ax.figure.draw_without_rendering()
    box = ax.figure.legends[0].get_window_extent()
    assert ax.figure.get_figwidth() == 3.5
    assert 0 <= box.x0 < box.x1 <= ax.figure.bbox.width
    assert ax.bbox.height / ax.figure.dpi > 1.6


def test_the_users_style_is_followed_and_left_alone(two_channels):
    style = {"figure.figsize": (3.2, 2.4), "legend.fontsize": 7, "axes.prop_cycle": "cycler(color='rk')"}
    with matplotlib.rc_context(style):
        before = dict(matplotlib.rcParams)
        ax = two_channels.select(channel="chirp").plot("delay")
        assert dict(matplotlib.rcParams) == before
    assert ax.figure.get_figwidth() == 3.2
    assert ax.figure.legends[0].get_texts()[0].get_fontsize() == 7
    assert [matplotlib.colors.to_hex(line.get_color()) for line in marked(ax)] == ["#ff0000", "#000000"]
    assert not ax.xaxis.get_gridlines()[0].get_visible()
    with matplotlib.rc_context({"text.usetex": True}):
        assert literal("_a 5% $\\") == r"\_a 5\% \$\textbackslash{}"


@pytest.fixture
def saved(monkeypatch):
    figures = {}
    monkeypatch.setattr(folder, "save", lambda figure, _, name: figures.update({name: figure}))
    return figures


def test_a_range_sweep_is_one_curve_though_its_snr_changes(curve, results_of, saved, tmp_path):
    options = {"detected": [0.95], "carrier": 77e9, "trials": 50}
    results = results_of(
        *(curve("A", snrs=[-r / 10], setting={"range": r}, **options) for r in range(10, 150, 10))
    )
    folder.StudyFolder(tmp_path).write(results)
    assert set(saved) == {"rmse", "detection"}
    for figure in saved.values():
        (line,) = marked(figure.axes[0])
        assert line.get_xdata().tolist() == list(range(10, 150, 10))
        assert figure.axes[-1].get_xlabel() == "Range (m)"
    assert saved["rmse"].axes[0].get_ylabel() == "Range RMSE (m)"
    assert len(marked(results.plot(x="snr_db"))[0].get_xdata()) == 14


def test_an_estimator_that_knows_a_parameter_hides_no_bound(curve, results_of):
    known = curve("A", estimator="knows", frame_crb=None, averaged_crb=None, ratio=None)
    tighter = [attrs.evolve(row, estimator="tighter") for row in curve("A", bound=0.5e-9)]
    ax = results_of(known, curve("A"), tighter).plot()
    assert [line.get_ydata()[0] for line in ax.lines if line.get_alpha()] == pytest.approx([1000, 500])


def test_a_third_coordinate_gets_its_table_panel_and_verdict(saved, tmp_path):
    link = Link(
        OFDM(n_subcarriers=32, sample_rate=32e3, prefix_length=4, n_symbols=2),
        CyclicChannel(),
        accelerating=True,
    )
    ml = MaximumLikelihood(SearchWindow((0, 125e-6), (-900, 900), doppler_rate=(-1e6, 1e6)))
    results = study(link, ml, targets=Target(40e-6, 230, doppler_rate=3.1e5), trials=50).run(out=tmp_path)
    assert saved["rmse"].axes[2].get_ylabel().startswith("Doppler rate RMSE (")
    assert "kHz/s" in results.table("doppler_rate")
    assert results.summary().endswith("\n\nDelay, Doppler and Doppler rate: it is on its bound at 10 dB.")
    assert np.isfinite(results.column("ratio")).all()


@pytest.mark.parametrize(
    "odd",
    [
        {"trials": 1},
        {"rmse": np.inf, "rmse_low": np.inf, "rmse_high": np.inf, "ratio": np.inf},
        {"rmse": 0.0, "rmse_low": 0.0, "rmse_high": 0.0, "ratio": 0.0, "channel_nmse": 0.0},
        {"rmse": None, "rmse_low": None, "rmse_high": None, "ratio": None, "detected": [0] * 4},
        {"frame_crb": np.inf, "averaged_crb": np.inf, "ratio": None, "stds": [0] * 4},
    ],
)
def test_rows_without_a_finite_number_show_as_gaps(curve, results_of, odd):
    results = results_of(curve("A", **odd), curve("B", **odd))
    assert "nan" not in results._repr_html_()
    assert "better" not in results.summary()
    ax = results.plot()
    assert np.isfinite(ax.get_ylim()).all()


def test_a_folder_whose_rows_only_partly_know_the_carrier(curve, results_of, tmp_path, monkeypatch):
    labels = []
    monkeypatch.setattr("scenarios._storage.folder.save", lambda figure, *_: labels.append(figure.axes))
    doppler = {"parameter": "doppler", "unit": "Hz"}
    StudyFolder(tmp_path).write(results_of(curve("A", carrier=1e9, **doppler), curve("B", **doppler)))
    assert [ax.get_ylabel().split()[0] for ax in labels[0]] == ["Doppler"]
