import json
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat
from scipy.signal import lfilter, resample

from estimators import AmbiguityWarning
from scenarios import find_occurrences, open_capture, write_frame
from waveforms import Pilot

from common import AFDM9, DT, close, rng

RATE = 1 / DT
SYMBOLS = AFDM9.random_symbols(rng())
FRAME = AFDM9.modulate(SYMBOLS)


def noise(length, seed=1):
    return rng(seed).normal(size=(length, 2)) @ [1, 1j] / np.sqrt(2)


def over_the_air(frame, length, delay, doppler, gain=1):
    """Sinc interpolation and a frequency shift, written out; `delay` is in samples."""
    capture, times = (
        np.zeros(length, complex),
        np.arange(max(0, int(delay) - 300), min(length, int(delay) + len(frame) + 300)),
    )
    capture[times] = np.sinc(times[:, None] - delay - np.arange(len(frame))) @ frame
    capture[times] *= gain * np.exp(2j * np.pi * doppler * (times - delay) / RATE)
    return capture


def test_a_transmitted_frame_comes_back_within_its_error_bar(wavebound, tmp_path):
    assert wavebound("transmit", "--out", tmp_path / "frame.mat", "--seed", 5).status == 0
    sent = loadmat(tmp_path / "frame.mat", squeeze_me=True)
    assert_allclose(AFDM9.modulate(sent["symbols"]), sent["samples"])
    delays, dopplers = 500.0 * np.arange(1, 101) + rng(2).uniform(size=100), rng(3).uniform(-7e5, 7e5, 100)
    capture = 0.05 * noise(51_000) + sum(
        over_the_air(sent["samples"], 51_000, *each, 0.5j) for each in zip(delays, dopplers, strict=True)
    )
    capture.astype("<c8").tofile(tmp_path / "air.cf32")
    found = json.loads(
        wavebound(
            "estimate",
            tmp_path / "air.cf32",
            "--reference",
            tmp_path / "frame.mat",
            "--sample-rate",
            RATE,
            "--json",
        ).out
    )
    columns = {name: np.array([each[name] for each in found]) for name in found[0]}
    for name, truth in (("delay", delays * DT), ("doppler", dopplers)):
        scores = (columns[name] - truth) / columns[f"{name}_std"]
        assert np.abs(scores).max() < 4
        assert scores.std() == close(1, 0.2)
    assert (columns["snr_db"].mean(), columns["gain"].mean(), columns["phase"].mean()) == pytest.approx(
        (20, 0.5, np.pi / 2), abs=0.2
    )
    table = wavebound(
        "estimate", tmp_path / "air.cf32", "--reference", tmp_path / "frame.mat", "--sample-rate", RATE
    ).out
    assert table.startswith("100 occurrences")


def test_edges_and_back_to_back_frames():
    found = find_occurrences(np.tile(FRAME, 3), FRAME, sample_rate=RATE)
    assert_allclose([each.delay / DT for each in found], [0, 132, 264], atol=1e-6)
    (alone,) = find_occurrences(2j * FRAME, FRAME, sample_rate=RATE)
    assert (alone.delay / DT, alone.doppler, alone.gain, alone.correlation) == pytest.approx(
        (0, 0, 2j, 1), abs=1e-5
    )
    assert 0 < alone.delay_std < 1e-14


@pytest.mark.parametrize("offset", [-265, -140, -70.5, -0.5, 0, 1.3])
def test_an_occurrence_across_chunks_is_found_once(offset):
    delay = 32 * (2048 - 139) - 66 + offset
    (found,) = find_occurrences(
        over_the_air(FRAME, 62_000, delay, 1e5) + 0.1 * noise(62_000), FRAME, sample_rate=RATE
    )
    assert found.delay / DT == pytest.approx(delay, abs=0.02)


def test_weak_frames_are_found_and_noise_is_not():
    long = AFDM9.modulate(AFDM9.random_symbols(rng(), 16)).ravel()
    capture = (
        noise(30_000)
        + over_the_air(long, 30_000, 9000.5, -2e4, 0.2)
        + over_the_air(long, 30_000, 20_000, 0, 30)
    )
    assert_allclose(
        [each.delay / DT for each in find_occurrences(capture, long, sample_rate=RATE)],
        [9000.5, 20_000],
        atol=0.15,
    )
    assert len(find_occurrences(capture, long, sample_rate=RATE, threshold=0.7)) == 1
    coloured = lfilter([1], [1, -0.9], noise(100_000))
    for other in (
        noise(200_000),
        coloured,
        np.zeros(999),
        np.ones(999),
        np.r_[noise(500), FRAME[:50], noise(500, 2)],
    ):
        assert find_occurrences(other, FRAME, sample_rate=RATE) == []


def test_warnings_and_flags():
    capture = sum(over_the_air(FRAME, 1000, 400 + 3 * k, 0, 1j**k) for k in range(4))
    with pytest.warns(UserWarning, match="Left out 1 further matches"):
        assert find_occurrences(capture, FRAME, sample_rate=RATE) == []
    (edge,) = find_occurrences(over_the_air(FRAME, 1000, 400, 1e5), FRAME, sample_rate=RATE, max_doppler=8e4)
    assert (edge.converged, edge.doppler) == (False, pytest.approx(8e4))
    pilot = AFDM9.modulate(AFDM9.random_symbols(rng(), source=Pilot()))
    with pytest.warns(AmbiguityWarning):
        find_occurrences(np.pad(pilot, 99), pilot, sample_rate=RATE)


def test_memory_does_not_grow_with_the_capture(tmp_path):
    peaks = []
    for length in (2**18, 2**24):
        with open(tmp_path / "long.cf32", "wb") as stream:
            stream.seek(8 * length)
            stream.write(np.pad(FRAME, 200).astype("<c8").tobytes())
        tracemalloc.start()
        (found,) = find_occurrences(open_capture(tmp_path / "long.cf32", sample_rate=RATE), FRAME)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found.delay / DT == pytest.approx(length + 200, abs=1e-3)
    assert peaks[1] < peaks[0] + 5e6


@pytest.mark.parametrize(
    ("name", "content", "wanted"),
    [
        ("a.cf32", np.array([1, -2, 0.5, 0], "<f4"), [1 - 2j, 0.5]),
        ("a.CFILE", np.array([1, -2, 0.5, 0], "<f4"), [1 - 2j, 0.5]),
        ("a.ci16", np.array([-32768, 16384, 0, 1], "<i2"), [-1 + 0.5j, 1j / 32768]),
        ("a.ci8", np.array([-128, 64, 0, 1], "i1"), [-1 + 0.5j, 1j / 128]),
        ("a.cu8", np.array([0, 255, 127, 128], "u1"), np.array([-127.5 + 127.5j, -0.5 + 0.5j]) / 128),
    ],
)
def test_raw_formats(tmp_path, name, content, wanted):
    content.tofile(tmp_path / name)
    content.tofile(tmp_path / "a.bin")
    assert_allclose(open_capture(tmp_path / name).read(), wanted)
    assert_allclose(open_capture(tmp_path / "a.bin", format=name[2:]).read(1), wanted[1:])


@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_rows_and_columns(tmp_path, shape):
    np.save(tmp_path / "a.npy", np.asfortranarray(FRAME.reshape(shape).astype(">c16")))
    savemat(tmp_path / "a.mat", {"rx": FRAME.reshape(shape), "Fs": 2e6, "note": "text"}, do_compression=True)
    assert_allclose(open_capture(tmp_path / "a.npy").read(3, 9), FRAME[3:12])
    capture = open_capture(tmp_path / "a.mat")
    assert_allclose(capture.read(), FRAME)
    assert capture.sample_rate == 2e6


@pytest.mark.parametrize("ending", ["npy", "mat", "cf32", "ci16", "ci8", "cu8", "sigmf-meta"])
def test_what_is_written_reads_back(tmp_path, ending):
    if "sigmf" in ending:
        pytest.importorskip("sigmf")
    files = write_frame(tmp_path / f"f.{ending}", AFDM9, SYMBOLS, peak=0.5)
    assert_allclose(
        open_capture(files[0]).read(),
        0.5 * FRAME / np.abs(FRAME).max(),
        atol=0.006 if "8" in ending else 3e-5,
    )
    assert ending == "mat" or np.array_equal(np.load(tmp_path / "f.symbols.npy"), SYMBOLS)
    with pytest.raises(FileExistsError, match="--overwrite"):
        write_frame(files[0], AFDM9, SYMBOLS)


def test_sigmf_pairs_archives_and_damage(tmp_path):
    sigmf = pytest.importorskip("sigmf")
    meta, data, _ = write_frame(tmp_path / "f.v1.sigmf-meta", AFDM9, SYMBOLS)
    sigmf.fromfile(meta).archive(str(tmp_path / "packed.sigmf"))
    meta.write_bytes(meta.read_text().replace('channels": 1', 'channels": 1.0').encode("utf-16"))
    for path in (meta, data, tmp_path / "packed.sigmf"):
        capture = open_capture(path)
        assert (capture.n_samples, capture.sample_rate) == (132, RATE)
        assert_allclose(capture.read(5, 20), FRAME[5:25], atol=1e-6)
    with pytest.raises(ValueError, match=r"states a sample rate of 19201228.9 Hz, not sample_rate=1000"):
        open_capture(meta, sample_rate=1e3)
    for path, size in ((data, 800), (tmp_path / "packed.sigmf", 2500)):
        path.write_bytes(path.read_bytes()[:size])
        with pytest.raises(ValueError, match="is truncated"):
            open_capture(path)
    data.unlink()
    with pytest.raises(ValueError, match=r"f.v1.sigmf-data is missing"):
        open_capture(meta)


def cut(save):
    def write(path):
        save(path)
        path.write_bytes(path.read_bytes()[:-21])

    return write


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        (
            "a.cf32",
            cut(FRAME.astype("c8").tofile),
            "not a whole number of 8-byte cf32 samples: it is truncated",
        ),
        ("a.npy", cut(lambda path: np.save(path, FRAME)), "is truncated: it holds 130 of 132"),
        ("a.mat", cut(lambda path: savemat(path, {"x": FRAME})), "is truncated"),
        ("a.cf32", FRAME.astype("c8").tofile, "does not state its sample rate; pass --sample-rate"),
        (
            "a.mat",
            lambda path: savemat(path, {"rx": FRAME, "tx": FRAME}),
            "several arrays (rx, tx), so the variable is ambiguous",
        ),
        (
            "a.mat",
            lambda path: path.write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM".ljust(400)),
            "save(file, name, '-v7')",
        ),
        ("a.mat", lambda path: savemat(path, {"x": FRAME * np.nan, "fs": 1}), "every sample is NaN"),
        ("a.mat", lambda path: savemat(path, {"x": FRAME[:50], "fs": 1}), "pass the capture first"),
        ("a.npy", lambda path: np.save(path, np.ones((200, 2))), "has shape (200, 2)"),
        ("a.npy", lambda path: np.save(path, np.array([{}, {}])), "does not hold numbers"),
        ("a.npy", lambda path: path.write_text("1, 2, 3, 4, 5"), "not a .npy file"),
        ("a.ci16", lambda path: path.touch(), "is empty"),
        ("a.bin", FRAME.tofile, "pass --format"),
    ],
)
def test_bad_files_name_the_cause(wavebound, tmp_path, name, write, message):
    write(tmp_path / name)
    np.save(tmp_path / "known.npy", FRAME)
    done = wavebound("estimate", tmp_path / name, "--reference", tmp_path / "known.npy")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err


def test_one_frame_in_two_formats_shares_its_symbols(tmp_path):
    assert (
        write_frame(tmp_path / "f.npy", AFDM9, SYMBOLS)[1]
        == write_frame(tmp_path / "f.ci16", AFDM9, SYMBOLS)[1]
    )
    with pytest.raises(FileExistsError, match=r"f.symbols.npy exists"):
        write_frame(tmp_path / "f.cf32", AFDM9, -SYMBOLS)
    assert np.array_equal(np.load(tmp_path / "f.symbols.npy"), SYMBOLS)


def test_an_excerpt_of_a_narrowband_signal_is_found_exactly():
    signal = resample(noise(400), 8000)
    capture = signal * np.exp(2j * np.pi * 3.3 / 2000 * np.arange(8000))
    (found,) = find_occurrences(capture, signal[3000:5000], sample_rate=1)
    assert (found.delay, found.doppler * 2000, found.converged) == pytest.approx((3000, 3.3, True), abs=1e-5)
