"""Files as other programs and people write them."""

import gc
import hashlib
import io
import json
import struct
import tarfile
import tempfile
import warnings
import wave
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat, wavfile

from scenarios import find_occurrences, open_capture, write_frame

from common import AFDM9, rng

WHOLE = rng().integers(-3000, 3000, (200, 2)).astype("<i2")
SAMPLES = WHOLE @ [1, 1j] / 32768
DATA = SAMPLES.astype("<c8").tobytes()
CODE = rng().choice([-1, 1], 64)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(name, content):
    with open(name, "wb") as stream:
        stream.write(content)
    return name


def get(name):
    with open(name, "rb") as stream:
        return stream.read()


def refusal(name, **options):
    with pytest.raises(ValueError, match=name.partition(".")[0]) as caught:
        open_capture(name, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("names", "content"),
    [
        ("cs16 SC16 Ci16_LE complex32s", WHOLE),
        ("ci16_be", WHOLE.astype(">i2")),
        ("fc32 Complex64 complex", SAMPLES.astype("<c8")),
        ("FC64 complex128", SAMPLES),
    ],
)
def test_other_names(names, content):
    for name in names.split():
        assert_array_equal(open_capture(put(f"a.{name}", content.tobytes())).read(), SAMPLES)
        assert_array_equal(open_capture(put("a.bin", content.tobytes()), format=name).read(), SAMPLES)


def test_a_header_is_not_taken_for_samples():
    wavfile.write("a.wav", 1000, WHOLE)
    np.save("a.npy", SAMPLES)
    savemat("a.mat", {"x": SAMPLES})
    np.savetxt("a.csv", WHOLE, delimiter=",", header="I,Q")
    archive({"a.sigmf-meta": meta(), "a.sigmf-data": DATA}, "w:gz")
    for ending, title in {
        "wav": "WAV",
        "npy": ".npy",
        "mat": "MATLAB",
        "sigmf": "gzip",
        "csv": "text",
    }.items():
        assert title in refusal(put("raw.cu8", get(f"a.{ending}")))
        if ending != "csv":
            assert_array_equal(open_capture(put("b.dat", get(f"a.{ending}"))).read(), SAMPLES)


@pytest.mark.parametrize(("right", "wrong", "zero"), [("cs8", "cu8", 0), ("cu8", "cs8", 128)])
def test_the_other_signedness_gets_a_hint(right, wrong, zero):
    content = (WHOLE // 50 + zero).astype("u1").tobytes()
    assert_allclose(open_capture(put(f"a.{right}", content)).read(), SAMPLES * 256 / 50, atol=0.013)
    with pytest.warns(UserWarning, match=f"pass the format {right.replace('s', 'i')}"):
        open_capture(put(f"a.{wrong}", content))


def test_wav_of_every_width():
    fractions = WHOLE / 32768
    for values in (WHOLE, WHOLE.astype("i4") << 16, fractions.astype("f4"), fractions):
        wavfile.write("a.WAV", 48_000, values)
        assert_array_equal(open_capture("a.WAV").read(7, 50), SAMPLES[7:57])
    packed = np.pad(WHOLE.view("u1").reshape(-1, 2), ((0, 0), (1, 0)))
    for width, frames, step in ((3, packed, 0), (1, (WHOLE // 256 + 128).astype("u1"), 0.012)):
        with wave.open("b.wav", "wb") as file:
            file.setparams((2, width, 48_000, 0, "NONE", ""))
            file.writeframes(frames.tobytes())
        assert open_capture("b.wav").sample_rate == 48_000
        assert_allclose(open_capture("b.wav").read(), SAMPLES, atol=step)
        assert "truncated" in refusal(put("cut.wav", get("b.wav")[:-12]))
    wavfile.write("c.wav", 48_000, np.hstack([0 * WHOLE, WHOLE]))
    assert "--channel" in refusal("c.wav")
    assert_array_equal(open_capture("c.wav", channel=1).read(), SAMPLES)
    frame = write_frame("d.wav", AFDM9, symbols := AFDM9.random_symbols(rng()))[0]
    assert_allclose(open_capture(frame).read(), AFDM9.modulate(symbols), atol=1e-6)


@pytest.mark.parametrize(
    ("values", "scale"),
    [(CODE, 1), (CODE.astype("i1"), 1), (WHOLE[:, 0].astype("i4"), 1), (WHOLE[:, 0], 32768)],
)
def test_only_a_converters_integers_are_scaled(values, scale):
    np.save("a.npy", values)
    savemat("a.mat", {"x": values})
    savemat("b.mat", {"rec": {"i": values, "q": -values}})
    for name, factor in (("a.npy", 1), ("a.mat", 1), ("b.mat", 1 - 1j)):
        assert_array_equal(open_capture(name).read(), values / scale * factor)


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def matlab_array(name, matlab_class, *parts):
    """A column that is stored as int16, whatever its class: 6 is double, and 10 is int16."""
    flags = element(6, struct.pack("<II", matlab_class | 0x800 * (len(parts) - 1), 0))
    head = flags + element(5, struct.pack("<ii", len(parts[0]), 1)) + element(1, name)
    return element(14, head + b"".join(element(3, part.tobytes()) for part in parts))


def matlab_file(*arrays):
    return put("a.mat", b"MATLAB 5.0".ljust(116) + bytes(8) + b"\0\1IM" + b"".join(arrays))


DATE = element(
    14,
    element(6, struct.pack("<II", 17, 0))
    + b"".join(element(1, text) for text in (b"when", b"MCOS", b"datetime"))
    + matlab_array(b"", 13, WHOLE[:20, 0]),
)
FUNCTION_WORKSPACE = matlab_array(b"", 9, WHOLE[:, 0] // 256)


@pytest.mark.parametrize("others", [b"", FUNCTION_WORKSPACE, 2 * DATE + FUNCTION_WORKSPACE])
@pytest.mark.parametrize(("matlab_class", "scale"), [(6, 32768), (10, 1)])
def test_matlabs_class_decides_and_objects_are_passed_over(matlab_class, scale, others):
    for parts, wanted in ((WHOLE.T, SAMPLES), (WHOLE.T[:1], SAMPLES.real)):
        name = matlab_file(matlab_array(b"rx", matlab_class, *parts), others)
        assert_array_equal(open_capture(name).read(), wanted * scale)


@pytest.mark.parametrize(
    ("content", "variable"),
    [
        ({"rec": {"iq": SAMPLES, "note": "text", "place": [1.0, 2, 3]}, "fs": 2e6}, None),
        ({"rec": {"inner": {"iq": SAMPLES, "Fs": 2e6}}, "other": {"x": CODE}, "fs": 1}, "rec"),
        ({"I": SAMPLES.real, "Q": SAMPLES.imag, "fs": 2e6, "mask": CODE > 0}, None),
        ({"rx_im": SAMPLES.imag, "rx_re": SAMPLES.real, "fs": 2e6}, None),
        ({"a": SAMPLES.real, "b": SAMPLES.imag, "fs": 2e6}, "a, b"),
        ({"runs": np.array([CODE, SAMPLES], object), "fs": 2e6}, "runs{2}"),
        ({"s": np.array([(CODE, 1), (SAMPLES, 2e6)], [("iq", object), ("fs", object)])}, "s(2).iq"),
    ],
)
def test_matlab_layouts(content, variable):
    savemat("a.mat", content)
    capture = open_capture("a.mat", variable=variable)
    assert_array_equal(capture.read(), SAMPLES)
    assert capture.sample_rate == 2e6
    assert variable is None or "ambiguous" in refusal("a.mat")


def test_matlab_never_chooses_silently():
    write_frame("frame.mat", AFDM9, AFDM9.random_symbols(rng()))
    savemat(
        "a.mat", {key: each for key, each in loadmat("frame.mat").items() if key[0] != "_"} | {"rx": SAMPLES}
    )
    assert "(samples, rx)" in refusal("a.mat")
    savemat("a.mat", {"I": SAMPLES.real, "Q": SAMPLES.imag, "rec": {"iq": SAMPLES}})
    assert "pass one of I, Q, rec.iq" in refusal("a.mat", variable="rx")
    assert "are not I and Q" in refusal("a.mat", variable="I,rec.iq")
    with pytest.warns(UserWarning, match="name both, as I,Q"):
        open_capture("a.mat", variable="Q")
    savemat("a.mat", {"rx": SAMPLES, "settings": {"taps": CODE}})
    with pytest.warns(UserWarning, match=r"reading rx.*\(rx, settings.taps\).*--variable"):
        assert_array_equal(open_capture("a.mat").read(), SAMPLES)


def version_73():
    h5py = pytest.importorskip("h5py")
    with h5py.File("a.mat", "w", userblock_size=512) as file:

        def add(name, kind, values=None):
            node = file.create_group(name) if values is None else file.create_dataset(name, data=values)
            node.attrs["MATLAB_class"] = np.bytes_(kind)
            return node

        add("rec", "struct")
        add("rec/iq", "int16", WHOLE.view([("real", "<i2"), ("imag", "<i2")]).T)
        add("fs", "double", [[2e6]])
        add("note", "char", np.full((40, 1), 65, "u2"))
        add("when", "datetime", np.ones((1, 60), "u4"))
        inner = add("#refs#/b", "double", SAMPLES.view([("real", float), ("imag", float)])[:, None])
        add("runs", "cell", np.array([[inner.ref]], h5py.ref_dtype))
    return put("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM" + get("a.mat")[128:])


def test_matlab_73():
    assert "(rec.iq, runs{1})" in refusal(version_73())
    for variable in ("rec.iq", "runs"):
        capture = open_capture("a.mat", variable=variable)
        assert (capture.n_samples, capture.sample_rate) == (200, 2e6)
        assert_array_equal(capture.read(3, 90), SAMPLES[3:93])


def meta(captures=({"sample_start": 0},), annotations=(), **more):
    def core(fields):
        return {f"core:{key}": value for key, value in fields.items()}

    about = core({"datatype": "cf32_le", "sample_rate": 1e6, "version": "1.2.0"} | more)
    lists = {"captures": list(map(core, captures)), "annotations": list(map(core, annotations))}
    return json.dumps({"global": about} | lists).encode()


def pair(about, data=DATA):
    put("a.sigmf-data", data)
    return put("a.sigmf-meta", about)


def archive(members, mode="w", name="a.sigmf"):
    if mode == "zip":
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as file:
            for inner, body in members.items():
                file.writestr(inner, body)
        return name
    with tarfile.open(name, mode) as file:
        for inner, body in members.items():
            info = tarfile.TarInfo(inner)
            info.size = len(body)
            file.addfile(info, io.BytesIO(body))
    return name


@pytest.mark.parametrize("kind", "cr")
def test_every_datatype_reads_as_the_sigmf_package_does(kind):
    sigmf = pytest.importorskip("sigmf")
    wide = [
        f"{part}_{order}" for part in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")
    ]
    for datatype in (*wide, "i8", "u8"):
        part = np.dtype(f"{'<>'['be' in datatype]}{datatype[0]}{int(datatype[1:3]) // 8}")
        values = (WHOLE / 8192 + (part.kind == "u")) * (
            1 if part.kind == "f" else 2 ** (8 * part.itemsize - 1)
        )
        name = pair(meta(datatype=kind + datatype), values.astype(part).tobytes())
        assert_allclose(open_capture(name).read(), sigmf.fromfile(name).read_samples(), atol=1e-7)


HEADED = b"head" + DATA[:400] + b"second" + DATA[400:]


@pytest.mark.parametrize(
    ("about", "data"),
    [
        (meta(datatype="CF32_LE", sha512=hashlib.sha512(DATA).hexdigest().upper()), DATA),
        (meta((), datatype="complex64", trailing_bytes=3), DATA + b"end"),
        (meta([{"sample_start": 0, "header_bytes": 4}, {"sample_start": 50, "header_bytes": 6}]), HEADED),
        (
            meta(
                [{"sample_start": 70, "header_bytes": 4}, {"sample_start": 120, "header_bytes": 6}], offset=70
            ),
            HEADED,
        ),
        (
            meta(
                annotations=[
                    {"sample_start": 100, "sample_count": 101},
                    {"sample_start": 2.5},
                    {"sample_count": None},
                ]
            ),
            DATA,
        ),
        (meta([{"sample_start": 900}], [{"sample_start": 1000, "sample_count": 100}], offset=900), DATA),
        (meta(description="X").replace(b"X", b"\xe9"), DATA),
    ],
    ids=["upper case", "trailer", "headers", "headers and offset", "one late", "offset", "code page"],
)
def test_sigmf_as_written_elsewhere(about, data):
    for name in (pair(about, data), archive({"b/b.sigmf-meta": about, "b/b.sigmf-data": data})):
        assert_array_equal(open_capture(name).read(), SAMPLES)
        assert_array_equal(open_capture(name).read(50, 9), SAMPLES[50:59])


@pytest.mark.parametrize(
    ("about", "cause"),
    [
        (
            meta([{"sample_start": 900}], [{"sample_start": 1000, "sample_count": 300}], offset=900),
            "truncated",
        ),
        (
            meta([{"sample_start": 0}, {"sample_start": 500}]),
            "holds 200 samples, but its metadata describes 500",
        ),
        (meta([{"sample_start": 9}, {"sample_start": 5}]), "out of order"),
        (meta(datatype="cf16_le"), "not a SigMF datatype"),
        (meta(num_channels=2), "has 2 channels; choose one, from 0 to 1, with --channel"),
        (meta(sha512="0" * 128), "fails its checksum"),
        (b"[" * 10**5, "not JSON"),
        (b'{"collection": {}}', "is a collection"),
    ],
    ids=range(8),
)
def test_sigmf_refusals(about, cause):
    assert cause in refusal(pair(about))


@pytest.mark.parametrize("mode", ["w", "w:gz", "w:xz", "w:bz2", "zip"])
def test_archives_of_several_recordings(mode, tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    members = {"b/._b.sigmf-meta": bytes(99), "b/._b.sigmf-data": bytes(96), "b/b.sigmf-data": DATA}
    members |= {"c/c.sigmf-data": DATA, "b/b.sigmf-meta": meta()}
    name = archive(members | {"c/c.sigmf-meta": meta(sample_rate=4e6, num_channels=2)}, mode)
    assert "choose one of b, c with --recording" in refusal(name)
    first, second = open_capture(name, recording="b"), open_capture(name, recording="c", channel=1)
    assert (first.sample_rate, second.sample_rate) == (1e6, 4e6)
    assert_array_equal(first.read(), SAMPLES)
    assert_array_equal(second.read(), SAMPLES[1::2])
    del first, second
    gc.collect(0)
    assert not list((tmp_path / "temporary").iterdir())


def test_the_command_chooses_recordings_and_channels(wavebound):
    both = np.column_stack([SAMPLES[::-1], SAMPLES]).astype("<c8").tobytes()
    members = {"rx.sigmf-meta": meta(num_channels=2), "rx.sigmf-data": both}
    name = archive(members | {"tx.sigmf-meta": meta(), "tx.sigmf-data": DATA[400:1200]}, "w:xz", "a.sigmf.xz")
    flags = "--recording rx --channel 1 --reference-recording tx --json"
    (found,) = json.loads(wavebound("estimate", name, "--reference", name, *flags.split()).out)
    assert (found["delay"], found["rival_delay"]) == (pytest.approx(50e-6), None)


def test_dropped_samples_count_in_the_delay_and_other_breaks_get_a_word():
    indices = (0, 7000), (40, 7540), (150, 7660)
    capture = open_capture(pair(meta([{"sample_start": at, "global_index": index} for at, index in indices])))
    for first, delay, converged in ((0, 0, True), (40, 540, True), (130, 630, False)):
        with pytest.warns(UserWarning, match="dropped: 500 before sample 40, 10 before sample 150"):
            (found,) = find_occurrences(capture, SAMPLES[first : first + 40])
        assert (found.delay * 1e6, found.converged) == (pytest.approx(delay, abs=1e-4), converged)
    for key, values in (
        ("frequency", (1e9, 2e9)),
        ("datetime", ("2024-01-01T00:00:00Z", "2024-01-01T00:00:09Z")),
    ):
        with pytest.warns(UserWarning, match=f"at sample 80, core:{key}"):
            open_capture(
                pair(meta([{"sample_start": 0, key: values[0]}, {"sample_start": 80, key: values[1]}]))
            )


@pytest.mark.parametrize("mode", ["w:gz", "w:xz", "zip"])
def test_a_damaged_archive_is_refused_or_read_right(mode):
    whole, draws = get(archive({"a.sigmf-meta": meta(), "a.sigmf-data": DATA}, mode)), rng()
    for at in draws.integers(1, len(whole), 20):
        flipped = whole[:at] + bytes([whole[at] ^ 1 << draws.integers(8)]) + whole[at + 1 :]
        for content in (whole[:at], flipped):
            try:
                with warnings.catch_warnings(action="ignore"):
                    assert_array_equal(open_capture(put("bad.sigmf", content)).read(), SAMPLES)
            except ValueError as error:
                assert "bad.sigmf" in str(error)


@pytest.mark.parametrize("stated", [0, 400, 2**31 - 1, 2**32 - 1])
def test_a_wav_header_that_was_never_finished(stated):
    wavfile.write("a.wav", 1000, WHOLE)
    whole = get("a.wav")
    with pytest.warns(UserWarning, match="holds 800 bytes of samples"):
        capture = open_capture(
            put("b.wav", whole[:4] + bytes(4) + whole[8:40] + stated.to_bytes(4, "little") + whole[44:])
        )
    assert_array_equal(capture.read(), SAMPLES)


def test_what_follows_the_samples_of_a_wav_is_not_read_and_a_wrapped_size_is_unwrapped():
    wavfile.write("a.wav", 1000, WHOLE)
    for tail in (b"LIST\4\0\0\0INFO", b"TAG" + bytes(125)):
        assert_array_equal(open_capture(put("b.wav", get("a.wav") + tail)).read(), SAMPLES)
    with open("a.wav", "r+b") as stream:
        stream.truncate(2**32 + 844)
    assert open_capture("a.wav").n_samples == 2**30 + 200


@pytest.mark.parametrize(
    ("seconds", "jumps"),
    [
        (["00.000000", "00.000550"], True),
        (["00.0", None, "09.0"], True),
        (["00.000000", None, "00.000100"], False),
    ],
)
def test_a_gap_in_time_is_found_to_the_last_digit_of_the_stamps(seconds, jumps):
    segments = [
        {"sample_start": 50 * k} | ({"datetime": f"2024-01-01T00:00:{each}Z"} if each else {})
        for k, each in enumerate(seconds)
    ]
    with warnings.catch_warnings(record=True, action="always") as said:
        open_capture(pair(meta(segments)))
    assert ["core:datetime jumps" in str(each.message) for each in said] == [True] * jumps
