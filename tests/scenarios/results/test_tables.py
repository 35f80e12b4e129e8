import sys
from xml.etree import ElementTree

import attrs
import numpy as np
import pytest

C = 299_792_458
SPEED = {"parameter": "doppler", "unit": "Hz", "bound": 100.0}
ANGLE = {"parameter": "angle", "unit": "rad", "bound": 0.01}


def cells(text):
    """The columns of the first table, by heading."""
    head, *lines = (
        line.strip().replace("  ", "\t").split("\t") for line in text.split("\n\n")[0].splitlines()[1:]
    )
    head, *lines = ([cell.strip() for cell in line if cell] for line in (head, *lines))
    return dict(zip(head, zip(*lines, strict=True), strict=True))


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")


def test_metres_speeds_and_degrees(curve, results_of):
    results = results_of(*(curve("A", carrier=77e9, **each) for each in ({}, SPEED, ANGLE)))
    assert cells(results.table("range"))["frame CRB"][0] == f"{C / 2e9:.4f} m"
    assert cells(results.table("speed"))["frame CRB"][0] == f"{100 * C / 2 / 77e9:.4f} m/s"
    assert cells(results.table("angle"))["frame CRB"][0] == "0.5730°"
    assert cells(str(results))["frame CRB"][0] == "1.000 ns"
    assert cells(str(results))["as range"] == cells(results.table("range"))["RMSE"]
    assert [line.split()[0] for line in str(results).splitlines() if "|" in line] == [
        "Delay",
        "Doppler",
        "Angle",
    ]


def test_speed_needs_the_carrier(curve, results_of):
    results = results_of(curve("A"), curve("A", **SPEED))
    assert " as " not in results.table(["delay", "range"])
    with pytest.raises(ValueError, match=r"'speed' needs the carrier.*MonteCarlo\(carrier="):
        results.table("speed")
    with pytest.raises(ValueError, match="'angle' is unknown"):
        results.table("angle")


def test_columns_appear_where_they_tell_something(curve, results_of):
    plain = [attrs.evolve(row, normalised_rmse=row.ratio, edge_rate=0.0) for row in curve("A")]
    assert not {"normalised", "on edge", "failures"} & set(cells(str(results_of(plain))))
    odd = curve("A", ratio=0.5, normalised_rmse=1.0, edge_rate=0.25, failures=3)
    found = cells(str(results_of(odd)))
    assert [found[name][0] for name in ("normalised", "on edge", "failures")] == ["1.000", "25.00%", "3"]


def test_unknown_data_show_both_bounds_and_the_channels_error(curve, results_of):
    text = str(results_of(curve("A", unknown_data_crb=2e-9, channel_nmse=0.01)))
    assert [cells(text)[f"{name}-data CRB"][0] for name in ("unknown", "known")] == ["2.000 ns", "1.000 ns"]
    assert cells(text[text.index("Channel estimate") :])["NMSE dB"][0] == "-20.00"


def test_a_range_sweep_is_one_table(curve, results_of):
    results = results_of(
        *(curve("A", snrs=[snr], setting={"range": r}) for r, snr in ((10, 20), (20, 7.9588)))
    )
    assert (cells(str(results))["Range (m)"], cells(str(results))["SNR dB"]) == (
        ("10", "20"),
        ("20", "7.959"),
    )


def test_a_narrow_terminal_loses_no_column(curve, results_of, monkeypatch):
    results = results_of(curve("A", carrier=1e9, edge_rate=0.1))
    headings = cells(str(results))
    monkeypatch.setenv("COLUMNS", "60")
    assert max(map(len, str(results).splitlines())) <= 60
    assert all(each in str(results) for each in headings)


def test_html_escapes_names(curve, results_of):
    name = '<b onclick="x">&'
    rows = curve(name, estimator=name, channel=name, snrs=[0], setting={name: 1})
    page = ElementTree.fromstring(results_of(rows, notes=[name])._repr_html_())
    assert page.find(".//b") is None
    _, table = page.findall("table")
    assert (table.find("caption").text.count(name), table.find(".//th").text) == (3, name)
    assert page.findall(".//li")[-1].text == f"Note: {name}"
    assert "1.000 ns" in [cell.text for cell in page.iter("td")]


def test_many_html_tables_are_folded(curve, results_of):
    page = ElementTree.fromstring(results_of(*(curve(f"<{k}>", trials=9) for k in range(9)))._repr_html_())
    assert [title.text.split(" | ")[1][:3] for title in page.iter("summary")] == [f"<{k}>" for k in range(9)]


def test_to_pandas(curve, results_of):
    pytest.importorskip("pandas")
    results = results_of(curve("A", setting={"carrier": 3}))
    frame = results.to_pandas()
    assert tuple(frame.columns) == results.columns
    assert frame["rmse"].tolist() == results.column("rmse").tolist()
    assert frame["carrier"].tolist() == [3] * 4
    assert np.isnan(frame["ziv_zakai"]).all()


def test_pandas_is_optional(curve, results_of, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        results_of(curve("A")).to_pandas()
