"""Flags and files of the first release describe the same studies, so that their folders resume."""

import pytest

from scenarios._cli import studies

BASE = 'preset = "paper"\nsnr_db = [0, 10.5]\ntrials = 3\n'
MIXED = 'waveforms = ["afdm", { type = "ofdm", symbols = { type = "qam", order = 4 } }]\n'


@pytest.fixture
def identity(wavebound, monkeypatch, tmp_path):
    """What a command would write into study.json."""
    monkeypatch.setattr(studies, "_run", lambda scenario, _: print(scenario._plan().narrow_band_identity))
    return lambda *words: wavebound(*words, "--out", tmp_path).out.strip()


@pytest.mark.parametrize(
    ("flags", "released"),
    [
        ("--trials 5", "ae11ab569f70e853"),
        (
            "--preset leo --speed 9000 --range 20 --channel cyclic,band=positive band-limited,rolloff=0.25",
            "354824e627cd9f69",
        ),
        (
            "--waveform ocdm,otfs,otfs,prefix_per=frame,dft-s-ofdm,n_groups=2 Single-Carrier linear-chirp "
            "afdm -N 32 -M 4 -C 3 --doppler-bins -7.3 --snr 20 --seed 2",
            "c592db9ebc92ee60",
        ),
        (
            "--symbols qam,order=64,nulls=[0,1] --channel cyclic --snr-db -10:20:5,33 --delay-window 0 1e-7 "
            "--doppler-window -1e6 1e6",
            "9db3079d2ba74272",
        ),
    ],
)
def test_flags(identity, flags, released):
    assert identity("compare", *flags.split()) == released


@pytest.mark.parametrize(
    ("text", "released"),
    [
        (BASE + "[uniform_targets]", "ec5781375b5caa28"),
        (
            BASE + MIXED + 'symbols = "qam"\n[sweep]\nsymbols.order = [4, 64]\nrange = [3, 9]\n'
            "subcarrier_spacing = [15e3]",
            "9213a26e9abfbd95",
        ),
        (
            'preset = "leo"\ntrials = 2\n[sweep]\nspeed = [10, 20]\nchannels.rolloff = [0, 0.2]',
            "f8d2f28e1374ecd2",
        ),
    ],
)
def test_files(identity, tmp_path, text, released):
    (tmp_path / "study.toml").write_text(text)
    assert identity("run", tmp_path / "study.toml") == released


def test_a_swept_angle_of_a_users_class_is_not_taken_for_the_targets(identity, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from waveforms import OFDM\n\n"
        "def turned(n_subcarriers, sample_rate, prefix_length, n_symbols, angle=0):\n"
        "    return OFDM(n_subcarriers=n_subcarriers, sample_rate=sample_rate, prefix_length=prefix_length)\n"
    )
    (tmp_path / "study.toml").write_text(
        'preset = "paper"\ntrials = 3\nsnr_db = 0\nwaveforms = [{ type = "mine:turned", angle = 1 }]\n'
        "sweep.angle = [1, 2]"
    )
    assert identity("run", tmp_path / "study.toml") == "b0f244e78c7d7465"
