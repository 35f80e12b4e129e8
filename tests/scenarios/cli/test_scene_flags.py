"""compare and bound with arrays, pilots and known coordinates."""

import pytest

from scenarios import Results

SMALL = ["--snr-db", 20, "--trials", 40]


@pytest.mark.parametrize(
    ("flags", "figures"),
    [
        ("--rx 8", ["112.83 ps", "325.00 Hz", "580.9", "0.03328"]),
        ("--rx positions=[0,0.5,2,3]", ["159.57 ps", "789.3"]),
        ("--rx 4 --tx 2,spacing=2", ["459.61 Hz", "821.5"]),
        ("--rx 2 --tx 4,beam_deg=20", ["112.83 ps"]),
        ("--rx 8 --angle-window-deg 20 20", ["112.83 ps", "angle known"]),
    ],
)
def test_bounds_with_arrays(wavebound, flags, figures):
    done = wavebound(*f"bound --waveform afdm --channel cyclic --angle-deg 20 {flags}".split())
    assert (done.err, [each for each in figures if each not in done.out]) == ("", [])


def test_both_bounds_for_unknown_data(wavebound):
    flags = "--data unknown -C 5 --doppler-bins -1.2 --pilot-share 0.25 --waveform ofdm"
    lines = wavebound("bound", *flags.split(), "afdm,symbols=embedded,symbols.guard=14").out.splitlines()
    found = [(words[1], float(words[2])) for words in map(str.split, lines) if words[:1] == ["15"]]
    assert [data for data, _ in found] == ["unknown", "known"] * 2
    assert [delay for _, delay in found] == pytest.approx([643.6, 319.1, 620.8, 319.1], abs=0.2)
    assert wavebound("bound", "--data", "unknown", "--pilot-share", 0.4).out.count("pilot share 0.4 ") == 2


def test_a_window_of_no_width_is_a_known_coordinate(wavebound):
    flags = ["bound", "--waveform", "linear-chirp", "--channel", "cyclic"]
    known = wavebound(*flags, "--doppler-window", 0, 0)
    assert known == wavebound(*flags, "--doppler", 0, "--known", "doppler")
    assert (known.err, float(known.out.splitlines()[2].split()[1])) == ("", pytest.approx(319.14, abs=0.01))


def test_bound_follows_the_noises_reference(wavebound, tmp_path):
    text = 'preset = "paper"\nchannels = ["cyclic"]\nsnr_db = 35\nsnr_reference = 5\ntargets.gain = 0.5'
    (tmp_path / "study.toml").write_text(text)
    assert wavebound("bound", tmp_path / "study.toml").out.count("319.14 ps") == 2
    assert "unknown  " in wavebound("bound", tmp_path / "study.toml", "--data", "unknown").out
    assert "--rx does not go with" in wavebound("bound", tmp_path / "study.toml", "--rx", 2).err


def test_bound_notes_unequal_bandwidths(wavebound):
    flags = ["bound", "--channel", "cyclic", "--waveform", "ofdm"]
    assert "RMS bandwidths differ" in wavebound(*flags, "dft-s-ofdm,subcarriers=64").out
    assert "RMS bandwidths differ" not in wavebound(*flags, "dft-s-ofdm").out


@pytest.mark.parametrize(
    ("flags", "bounded"),
    [
        ("--data unknown", {"delay", "doppler"}),
        ("--rx 3 --angle-deg 70 --known Doppler --channel cyclic", {"delay", "angle"}),
    ],
)
def test_compare_is_on_the_bound_and_ends_with_its_summary(wavebound, tmp_path, no_figures, flags, bounded):
    command = ["compare", "--out", tmp_path, *SMALL, *flags.split()]
    full, results = wavebound(*command), Results.load(tmp_path)
    ratios = {(row.link, row.parameter): row.ratio for row in results.rows if row.ratio is not None}
    assert ({name for _, name in ratios}, results.notes) == (bounded, ())
    assert list(ratios.values()) == pytest.approx([1] * 4, abs=3 / 80**0.5)  # three standard errors
    assert full.out.startswith(results.table())
    assert full.out.endswith(results.summary() + "\n")
    assert wavebound(*command, "--brief").out == results.summary() + "\n"


@pytest.mark.parametrize("command", ["bound", "compare"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--angle-deg 20", "no link has an array"),
        ("--angle-window 0 1", "no link has an array"),
        ("--known angle", "angle"),
        ("--rx 4 --angle 20", "pass radians"),
        ("--rx 4,2", "is not an array"),
        ("--rx eight", "'eight' is not a number"),
        ("--pilot-share 0.2", "applies to no frame"),
        ("--data hidden", "unknown data 'hidden'"),
    ],
)
def test_mistakes_are_one_line(wavebound, tmp_path, command, flags, message):
    done = wavebound(command, *["--out", tmp_path] * (command == "compare"), *flags.split())
    assert (done.status, done.out, done.err.count("\n"), message in done.err) == (2, "", 1, True)
