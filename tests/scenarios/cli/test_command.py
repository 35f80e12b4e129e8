import csv
import re
import subprocess
import sys

import pytest

from scenarios import Results
from scenarios._reproduce import additions, figures, report, tables


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are built but saved empty: rendering is slow, and the first test below covers it."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def rows(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_compare_runs_both_waveforms_in_both_channels(wavebound, tmp_path):
    done = wavebound("compare", "--out", tmp_path, "--trials", 4, "--snr-db", "-5:15:20")
    assert (done.status, done.err) == (0, "")
    found = {
        row["link"]: round(float(row["averaged_crb"]) * 1e12, 2)
        for row in rows(tmp_path / "results.csv")
        if (row["snr_db"], row["parameter"]) == ("15.0", "delay")
    }
    assert found == {
        "AFDM, Lyu-Shi chirp": 78.75,
        "AFDM, band-limited": 320.19,
        "OFDM, Lyu-Shi chirp": 319.14,
        "OFDM, band-limited": 320.19,
    }
    assert all(f"Delay | {name} channel | ML" in done.out for name in found)
    assert (tmp_path / "rmse.png").read_bytes().startswith(b"\x89PNG")
    assert Results.load(tmp_path).scenario["preset"] == "paper"


def test_compare_takes_every_waveform_and_widens_the_window(wavebound, tmp_path, no_figures):
    kinds = "ocdm,otfs,otfs,prefix_per=frame,dft-s-ofdm", "Single-Carrier", "linear-chirp", "afdm"
    flags = "-N", 32, "-M", 4, "-C", 3, "--doppler-bins", -7.3, "--snr", 20, "--trials", 4, "--seed", 2
    assert wavebound("compare", "--out", tmp_path, "--waveform", *kinds, *flags).status == 0
    found = rows(tmp_path / "results.csv")
    assert len({row["waveform"] for row in found}) == 7
    assert {row["waveform"] for row in found if "chirp" in row["channel"]} == {"OCDM", "AFDM (C = 3)"}
    assert {row["outlier_rate"] for row in found} == {"0.0"}


def test_init_gives_a_file_that_runs_and_sweeps(wavebound, tmp_path, unrendered):
    starter = (
        wavebound("init")
        .out.replace("# [sweep]\n# n_wraps", "[sweep]\nn_wraps")
        .replace('type = "ml"', 'type = "detector"')
    )
    starter = re.sub(r"(?m)^snr_db = .*", "snr_db = [10, 20]", starter)
    (tmp_path / "study.toml").write_text(starter, encoding="utf-8")
    assert wavebound("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--trials", 5).status == 0
    found = rows(tmp_path / "out/results.csv")
    assert ({row["n_wraps"] for row in found}, {row["trials"] for row in found}) == ({"1", "5", "9"}, {"5"})
    assert {path.name for path in tmp_path.glob("out/*.png")} == {
        "rmse.png",
        "rmse-sweep1.png",
        "detection.png",
        "detection-sweep1.png",
    }
    printed = wavebound("bound", tmp_path / "study.toml", "--snr-db", 15).out
    assert printed.count("320.2") == 6


def test_bound_from_flags(wavebound):
    assert all(
        text in wavebound("bound").out
        for text in ("78.749 ps", "320.19 ps", "938.16 Hz", "Lyu-Shi chirp channel")
    )
    assert "0.344" in wavebound("bound", "--known", "gain").out
    assert (
        "115.07 Hz" in wavebound("bound", "-M", 4, "--channel", "cyclic,ici=False", "--doppler", "-630e3").out
    )
    assert "cyclic" in wavebound("bound", "--symbols", "qam,nulls=[0,1]", "--channel", "cyclic").out
    assert "m/s" in wavebound("bound", "--preset", "vehicular").out
    done = wavebound("bound", "--symbols", "pilot", "--channel", "cyclic")
    assert ("319.71 ps" in done.out, "inf s" in done.out) == (True, True)
    assert done.err.startswith("wavebound: warning: delay[0] cannot be identified with OFDM")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--delay 1.31", "if you meant 1.31 samples"),
        ("--delay-samples 5", "models 0 to 4 samples"),
        ("--doppler nan", "is not finite"),
        ("--channel cyclic -C 9.5", "not cyclic"),
        ("--channel lyu-shi --waveform otfs", "not of the DAFT family"),
        ("--channel cylic", "did you mean 'cyclic'"),
        ("--waveform ofdm -C 3", "applies to no waveform"),
        ("--doppler-window 5 4", "empty window"),
        ("-N 100000000", "past the limit"),
        ("-N many", "invalid number value: 'many'"),
        ("--trials 0", "trials=0 is out of range"),
        ("--workers 0", "workers=0 is out of range"),
        ("--snr-db 0:10:-1", "never leads"),
        ("--snr-db high", "is not a number"),
        ("--speed 30", "needs the carrier"),
        ("--trails 5", "unrecognized arguments"),
    ],
)
def test_errors_are_one_line_and_status_2(wavebound, tmp_path, flags, message):
    done = wavebound("compare", "--out", tmp_path / "out", *flags.split())
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert not (tmp_path / "out").exists()


def test_a_missing_file(wavebound, tmp_path):
    done = wavebound("run", tmp_path / "none.toml", "--out", tmp_path)
    assert (done.status, "none.toml: No such file" in done.err) == (2, True)


def test_help_needs_no_numpy_and_the_library_no_matplotlib():
    code = """
import sys
from scenarios._cli import parser
parser.build_parser().format_help()
assert "numpy" not in sys.modules
import bounds.lyu_shi, estimators, waveforms
from scenarios import *
print([name for name in ("matplotlib", "distributed", "sigmf") if name in sys.modules])
"""
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )


def test_reproduce(wavebound, tmp_path, monkeypatch, unrendered):
    monkeypatch.setattr(additions, "TRIALS", 4)
    monkeypatch.setattr(figures, "_FINE_WRAPS", figures._FINE_WRAPS[::15])
    assert wavebound("reproduce", "--out", tmp_path).status == 0
    drawn = sorted(tmp_path.glob("*.png"))
    assert len(drawn) == 9
    assert all(path.with_suffix(".pdf").exists() and rows(path.with_suffix(".csv")) for path in drawn)
    flat = [
        float(row["y"])
        for row in rows(tmp_path / "where_the_gain_comes_from.csv")
        if row["series"] == "cyclic"
    ]
    assert flat == pytest.approx([319.14] * 20, abs=0.005)
    statuses = [row["status"] for path in tmp_path.glob("table_*.csv") for row in rows(path)]
    assert (statuses.count("matches"), statuses.count("explained"), len(statuses)) == (50, 6, 56)
    lines = (tmp_path / "report.md").read_text(encoding="utf-8").splitlines()
    for start, value, verdict in [
        ("η for C = 1", "4.658", "holds"),
        ("Slope of the delay CRB in N at fixed C", "-0.1687", "holds"),
        ("Linear fit of η over C = 9", "1.33", "does not hold"),
        ("Excess of the η formula", "71.9%", "does not hold"),
        ("Delay-Doppler correlation once", "0.2 ", "does not hold"),
        (
            "Relative change of the root Doppler CRB with c1, gain unknown",
            "919 to 940",
            "holds approximately",
        ),
        ("η and ρ at a whole-sample delay, as derivatives", "2.955", "does not hold"),
        ("Energy reduction", "94.18", "does not hold"),
    ]:
        (line,) = (line for line in lines if line.startswith(f"| {start}"))
        assert value in line
        assert line.endswith(f"| {verdict} |")


def test_reproduce_fails_when_a_table_does(wavebound, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "FIGURES", ())
    monkeypatch.setattr(report, "ADDITIONS", ())
    monkeypatch.setitem(tables.PUBLISHED["bounds"]["C = 9"], "η", "4.67")
    done = wavebound("reproduce", "--out", tmp_path)
    assert (done.status, "published 4.67, ours 4.658" in done.err) == (1, True)


def test_a_sampled_bound_prints_at_several_snrs(wavebound, tmp_path):
    grid = "grid = { numerology = 1, resource_blocks = 24, carrier = 3.5e9 }"
    (tmp_path / "nr.toml").write_text(
        f'snr_db = [0, 20]\nwaveforms = ["nr"]\ntargets = [{{ range = 100 }}]\n{grid}'
    )
    title, _, low, high = wavebound("bound", tmp_path / "nr.toml").out.splitlines()
    assert "sampled, ±" in title
    assert float(low.split()[1]) / float(high.split()[1]) == pytest.approx(10, rel=1e-3)
