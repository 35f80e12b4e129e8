import attrs
import numpy as np
import pytest

from waveforms import (
    AFDM,
    OFDM,
    BandLimitedChannel,
    ConformanceError,
    ConformanceWarning,
    CyclicChannel,
    Link,
    check_channel,
    check_waveform,
)

from common import CHANNELS, GRID, PLAIN, ResponseOnly, family, label, small


@pytest.mark.parametrize("waveform", [*family(16, 3), small(2.5, 15, 2)], ids=label)
def test_every_waveform_conforms(waveform):
    check_waveform(waveform)
    check_channel(BandLimitedChannel(), waveform)


@pytest.mark.parametrize("channel", [*CHANNELS, ResponseOnly()], ids=label)
def test_every_channel_conforms(channel):
    check_channel(channel, small(count=2))


def broken(base, **methods):
    return attrs.frozen(type("Broken", (base,), methods))


def in_place(self, grid):
    grid *= 1j
    return grid


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"synthesize": lambda self, grid: np.fft.ifft(grid)}, "multiplies a frame's energy.*ortho"),
        (
            {"analyze": lambda self, blocks: np.fft.ifft(blocks, norm="ortho")},
            "analyze does not undo synthesize",
        ),
        (
            {"synthesize": lambda self, grid: grid[::-1]},
            "differently in a batch .*; act on the last two axes",
        ),
        ({"synthesize": lambda self, grid: grid.ravel()}, r"returned shape \(768,\)"),
        ({"synthesize": lambda self, grid: grid.conj()}, "is not linear"),
        ({"synthesize": in_place}, "writes to its argument"),
        ({"prefix": lambda self, blocks: blocks[..., :1]}, "Broken.prefix returned shape"),
        ({"chirp_rates": property(lambda self: (0.1, 0))}, "return None from chirp_rates"),
    ],
)
def test_faults_of_a_waveform(methods, message):
    with pytest.raises(ConformanceError, match=message):
        check_waveform(broken(OFDM, **methods)(**GRID))


RIGHT = CyclicChannel()


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"response": lambda self, w, x, d, v: RIGHT.response(w, x, d[:1], v[:1])}, "its own delay"),
        ({"response": lambda self, w, x, d, v: RIGHT.response(w, x, d, v) + 0.1}, "not linear"),
        ({"response": lambda self, w, x, d, v: RIGHT.response(w, x, d, v) * 11}, "energy by 121"),
        ({"response": lambda self, w, x, d, v: RIGHT.response(w, x, d.round(), v)}, "do not round"),
        ({"response": lambda self, w, x, d, v: x * np.nan}, "NaN or infinite"),
        (
            {"derivatives": lambda self, w, x, d, v: RIGHT.derivatives(w, x, d, v)[::-1]},
            "finite differences.* in delay",
        ),
        ({"correlate": lambda self, w, x, y, d, v: RIGHT.correlate(w, x, y, d, -v)}, "correlate disagrees"),
    ],
)
def test_faults_of_a_channel(methods, message):
    with pytest.raises(ConformanceError, match=message):
        check_channel(broken(ResponseOnly, **methods)(), PLAIN)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"response": lambda self, w, x, d, v: x * np.random.default_rng().random()}, "from call to call"),
        ({"response": lambda self, w, x, d, v: x[::-1]}, "differently in a batch"),
        ({"response": lambda self, w, x, d, v: x.conj()}, "not linear"),
        ({"derivatives": lambda self, w, x, d, v: (RIGHT.derivatives(w, x, d, v)[0], 0 * x)}, "in Doppler"),
        ({"correlate": lambda self, w, x, y, d, v: (RIGHT.correlate(w, x, y, d, v)[0], 1)}, "correlate"),
    ],
)
def test_first_use_and_the_thorough_check_name_the_same_fault(methods, message):
    channel = broken(ResponseOnly, **methods)()
    with pytest.warns(ConformanceWarning, match=message):
        Link(PLAIN, channel)
    with pytest.raises(ConformanceError, match=message):
        check_channel(channel, PLAIN)


def test_wrong_kind_of_object():
    with pytest.raises(TypeError, match="is not a Waveform object"):
        check_waveform(AFDM)
