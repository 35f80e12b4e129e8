import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bounds import UnidentifiableWarning, achievable_rate, crb, fisher_information
from bounds._core import unknown_data_blocks, unknown_data_variances
from bounds._fisher.blocks import Channels
from bounds._fisher.method import Method
from bounds._fisher.paths import PathSet, moments_of
from waveforms import (
    AFDM,
    OFDM,
    OTFS,
    BandLimitedChannel,
    ChirpChannel,
    CyclicChannel,
    LinearArray,
    Link,
    PilotFrame,
    SymbolSource,
    Target,
)
from waveforms._core import model_of

import dense
from common import GRID, PLAIN, ResponseOnly, at, close, family, label, rng, small

AFDM5 = AFDM.from_wraps(5, **GRID)
ONE, THREE = at(1.31, -1.2), [at(0.4, 1.3), at(1.31, -1.2, 0.7j), at(1.9, 0.4, -0.5)]
FRAMES = {
    "embedded": (AFDM5, PilotFrame.embedded(AFDM5, guard=14, pilot_share=0.25)),
    "superimposed": (AFDM5, PilotFrame.superimposed(AFDM5, pilot_share=0.25)),
    "comb": (PLAIN, PilotFrame.comb(PLAIN, spacing=4, pilot_share=0.25)),
}


def unknown(link, targets, frame, snr_db=15, **options):
    return crb(link, targets, snr_db=snr_db, symbols=frame, data="unknown", **options)


def scene(waveform, count=2):
    places = [(1.31, -0.7, 0.8 - 0.3j, 0.3), (1.7, -0.4, 2j, -0.5), (0.2, 0.6, -0.05, 0.1)]
    return [attrs.evolve(at(d, v, gain, waveform), angle=angle) for d, v, gain, angle in places[:count]]


def any_frame(waveform, seed=0, filled=0.6):
    draw, shape = rng(seed), (waveform.n_symbols, waveform.n_subcarriers)
    pilots = draw.normal(size=shape) * np.exp(6j * draw.random(shape)) * (draw.random(shape) < 0.4)
    pilots[0, 0] = 1
    return PilotFrame(pilots, draw.uniform(0.2, 2, shape) * (draw.random(shape) < filled))


def slepian_bangs(link, targets, frame, snr_db, matrix=None):
    """The SI matrix and both rates, from the equations: dense, with a plain inverse and differences."""
    matrix = matrix or (lambda each: link.matrix(attrs.evolve(each, gain=1)))
    names, slopes = model_of(link).names, []
    for target in targets:
        here = target.gain * matrix(target)
        slopes += [here / abs(target.gain), 1j * here]
        for name, cell in zip(names, link.resolution, strict=True):
            below, above = (
                attrs.evolve(target, **{name: getattr(target, name) + k * cell}) for k in (-1e-5, 1e-5)
            )
            slopes.append(target.gain * (matrix(above) - matrix(below)) / (2e-5 * cell))
    h, noise = (
        sum(each.gain * matrix(each) for each in targets),
        abs(targets[0].gain) ** 2 / 10 ** (snr_db / 10),
    )
    p, w = np.resize(frame.pilots, h.shape[1]), np.resize(frame.data_power, h.shape[1])
    inverse = np.linalg.inv((h * w) @ h.conj().T + noise * np.eye(len(h)))
    means = np.array([each @ p for each in slopes])
    spreads = np.array([inverse @ ((each * w) @ h.conj().T + (h * w) @ each.conj().T) for each in slopes])
    information = 2 * means.conj() @ inverse @ means.T + np.einsum("iab,jba->ij", spreads, spreads)
    a = np.eye(len(w)) + (h * w**0.5).conj().T @ (h * w**0.5) / noise
    bits = np.linalg.slogdet(a)[1] / np.log(2), -np.log2(np.diag(np.linalg.inv(a)).real).sum()
    return information.real, np.array(bits) / link.waveform.n_samples


def assert_dense(link, targets, frame, levels=(-5, 25), matrix=None):
    found = fisher_information(link, targets, snr_db=levels, symbols=frame, data="unknown").matrix
    options = {"snr_db": levels, "symbols": frame}
    rates = np.array(
        [achievable_rate(link, targets, **options, receiver=each) for each in ("optimal", "lmmse")]
    )
    for k, level in enumerate(levels):
        wanted, bits = slepian_bangs(link, targets, frame, level, matrix)
        sizes = np.sqrt(np.diag(wanted))
        assert (np.abs(found[k] - wanted) <= 1e-6 * np.outer(sizes, sizes)).all()
        assert rates[:, k] == pytest.approx(bits, rel=1e-8, abs=1e-12)


def split(link, frame, snr=10.0):
    model = model_of(link)
    where = PathSet(*model.units.locate(scene(link.waveform)), np.array([snr]))
    return Method.of(Channels(link, where.take(None)), moments_of(model, frame)).blocks


@pytest.mark.parametrize(
    ("name", "channel", "bounds", "rates"),
    [
        ("embedded", CyclicChannel(), (620.8, 1811.3, 623.6, 1744.7), (3.891, 3.310)),
        ("superimposed", CyclicChannel(), (3186.4, 9222.4, 3290.2, 8406.3), (4.646, 3.634)),
        ("comb", CyclicChannel(), (643.6, 1851.1, 787.9, 2138.7), (3.936, 3.643)),
        ("embedded", BandLimitedChannel(), (618.7, 1789.0, 620.1, 1735.5), ()),
        ("comb", BandLimitedChannel(), (647.0, 1834.9, 784.5, 2130.8), ()),
    ],
)
def test_reference_values(name, channel, bounds, rates):
    link, frame = Link(FRAMES[name][0], channel), FRAMES[name][1]
    one, three = unknown(link, ONE, frame), unknown(link, THREE, frame)
    found = (one.delay_std * 1e12, one.doppler_std, three.delay_std[0] * 1e12, three.doppler_std[0])
    assert found == pytest.approx(bounds, abs=0.051)
    for receiver, rate in zip(("optimal", "lmmse"), rates, strict=False):
        found = achievable_rate(link, THREE, snr_db=15, symbols=frame, receiver=receiver)
        assert found == pytest.approx(rate, abs=5.1e-4)


@given(
    channel=st.sampled_from(
        [CyclicChannel(), CyclicChannel("positive", False), BandLimitedChannel(0.25), ChirpChannel.lyu_shi()]
    ),
    symbols=st.integers(1, 3),
    count=st.integers(1, 3),
    filled=st.sampled_from([0.1, 0.6, 1]),
    seed=st.integers(0, 99),
)
def test_any_layout_against_a_dense_model(channel, symbols, count, filled, seed):
    link = Link(small(size=8, count=symbols), channel)
    frame = any_frame(link.waveform, seed, filled)
    targets = scene(link.waveform, count)
    assert_dense(
        link, targets, frame, matrix=lambda each: dense.array_matrix(link, *dense.position(link, each))
    )


@pytest.mark.parametrize("waveform", family(8, 3), ids=label)
def test_every_waveform_splits_where_it_can_in_a_users_channel(waveform):
    link, frame = Link(waveform, ResponseOnly()), any_frame(waveform)
    assert len(split(link, frame).moments.power) == (1 if isinstance(waveform, OTFS) else 3)
    assert len(split(Link(waveform), frame).moments.power) == 1
    assert_dense(link, scene(waveform), frame, [20])


@attrs.frozen
class Fading(ResponseOnly):
    """Symbols stay apart, but each has a channel of its own."""

    def response(self, waveform, symbols, delay, doppler):
        return super().response(waveform, symbols, delay, doppler) * np.linspace(1, 2, waveform.frame_size)


def test_a_channel_that_changes_within_the_frame_is_not_split():
    link = Link(small(size=8, count=2), Fading())
    assert_dense(link, scene(link.waveform), any_frame(link.waveform))
    arguments = (
        any_frame(link.waveform),
        PathSet(*model_of(link).units.locate(scene(link.waveform)), np.ones(1)),
    )
    apart = attrs.evolve(link, channel=ResponseOnly())
    assert [unknown_data_blocks(each, *arguments) for each in (link, apart)] == [1, 2]


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(("guard", "parts"), [(2, 5), ((1, 2), 1)])
def test_otfs_guards(guard, parts, count):
    otfs = OTFS(n_subcarriers=8, n_symbols=5, sample_rate=1e6, prefix_length=2)
    link, frame = Link(otfs, CyclicChannel()), PilotFrame.embedded(otfs, guard=guard, pilot_share=0.2)
    assert len(split(link, frame).moments.power) == parts
    assert_dense(link, scene(otfs, count), frame)


@pytest.mark.parametrize("waveform", [small(size=8, count=2), family(8, 2)[4]], ids=label)
@pytest.mark.parametrize(
    "arrays",
    [
        {"rx_array": LinearArray.from_positions([0, 0.5, 2])},
        {"rx_array": LinearArray(2), "tx_array": LinearArray(2, spacing=1)},
        {"tx_array": LinearArray(2)},
        {"rx_array": LinearArray(2), "tx_array": LinearArray(2), "precoder": [1, 1j]},
    ],
)
def test_arrays(waveform, arrays):
    link = Link(waveform, CyclicChannel(), **arrays)
    assert_dense(link, scene(waveform), any_frame(waveform), [15])


def test_a_third_coordinate():
    link = Link(small(size=8, count=2), CyclicChannel(), accelerating=True)
    assert_dense(link, [Target(6e-7, 1e5, 1j, doppler_rate=3e9)], any_frame(link.waveform))


def test_whole_pilot_symbols_and_one_target():
    link = Link(small(size=8, count=4), CyclicChannel())
    frame = PilotFrame.block(link.waveform, symbols=[0, 3])
    assert_dense(link, scene(link.waveform, 1), frame)


@pytest.mark.parametrize("faint", [0, 1e-14])
def test_all_pilots_give_the_known_data_bound(faint):
    link, x = Link(small(count=2)), small(count=2).random_symbols(rng())
    found = unknown(link, scene(link.waveform), PilotFrame(x, np.full(32, faint)), [0, 20])
    wanted = crb(link, scene(link.waveform), snr_db=[0, 20], symbols=x)
    assert np.einsum("sii->si", found.covariance) == close(np.einsum("sii->si", wanted.covariance), 1e-9)


@pytest.mark.parametrize("snr_db", [-290, 10, 108, 113, 118, 120])
def test_no_pilots_leave_the_common_phase_unknown(snr_db):
    link, frame = Link(small(), CyclicChannel()), PilotFrame(np.zeros(16), np.arange(16) % 3)
    with pytest.warns(UnidentifiableWarning, match=r"^phase\[0\], phase\[1\] cannot be identified"):
        found = unknown(link, scene(link.waveform), frame, snr_db - 8)
    assert np.isfinite([found.delay_std, found.doppler_std, found.amplitude_std]).all()
    assert np.isfinite(
        unknown(link, scene(link.waveform), frame, snr_db - 8, known="phase[0]").phase_std
    ).all()


def test_white_data_alone_show_only_the_amplitude():
    with pytest.warns(UnidentifiableWarning, match="^phase, delay, doppler cannot"):
        found = unknown(Link(PLAIN, CyclicChannel()), ONE, None, [0, 100])
    assert found.amplitude_std == close(np.array([2, 1]) / (2 * np.sqrt(128)), 1e-9)


@pytest.mark.parametrize("name", FRAMES)
def test_a_closed_form_at_every_snr(name):
    """One target's H is unitary, so once it is undone R is diagonal and nothing needs inverting."""
    waveform, frame = FRAMES[name]
    link, levels = Link(waveform, CyclicChannel()), np.array([-300, -40, 30, 90, 120])
    undo = link.matrix(ONE).conj().T
    slopes = np.array(
        [np.eye(128), 1j * np.eye(128), *(undo @ each.T for each in link.derivatives(np.eye(128), ONE))]
    )
    spreads = slopes * frame.data_power + (slopes * frame.data_power).conj().swapaxes(1, 2)
    for level, found in zip(levels, unknown(link, ONE, frame, levels).covariance, strict=True):
        white = (frame.data_power + 10 ** (-level / 10)) ** -0.5
        rows = np.hstack(
            [2**0.5 * slopes @ frame.pilots * white, (spreads * np.outer(white, white)).reshape(4, -1)]
        )
        assert np.diag(found) == close(np.diag(np.linalg.inv((rows.conj() @ rows.T).real)), 1e-7)


def test_an_snr_at_which_rounding_decides_is_refused():
    link = Link(small(), CyclicChannel(), rx_array=LinearArray(8))
    frame, targets = PilotFrame.superimposed(link.waveform, pilot_share=1e-3), scene(link.waveform)[::-1]
    assert np.isfinite(unknown(link, targets, frame, 70).phase_std).all()
    with pytest.raises(ValueError, match="rounding hides part of what this frame says; pass 60 dB or less"):
        unknown(link, targets, frame, 120)


def test_known_parameters_and_the_studys_door():
    link, frame = Link(AFDM5, CyclicChannel()), FRAMES["embedded"][1]
    found = unknown(link, THREE, frame, [[0], [20]], known="doppler")
    assert found.delay_std.shape == (2, 1, 3)
    where = PathSet(*model_of(link).units.locate(THREE), np.array([1, 100]))
    (inner,), error = unknown_data_variances(link, frame, where, [["doppler"]], 0)
    assert error == found.relative_error == 0
    assert inner[..., 0] == close(found.delay_std[:, 0] ** 2, 1e-12)
    assert not inner[..., 1].any()
    assert "data unknown" in repr(found)


class Silent(SymbolSource):
    def draw(self, rng, shape):
        return np.ones(shape)


def test_refusals():
    link, frame = Link(PLAIN), FRAMES["comb"][1]
    with pytest.raises(ValueError, match="data='blind' is unknown; pass one of 'known', 'unknown'"):
        crb(link, ONE, snr_db=0, data="blind")
    with pytest.raises(ValueError, match=r"fixed frame.*pass the PilotFrame"):
        unknown(link, ONE, frame.pilots)
    with pytest.raises(ValueError, match=r"fixed frame.*pass the PilotFrame"):
        achievable_rate(link, ONE, snr_db=0, symbols=frame.pilots)
    pilots_alone = PilotFrame(frame.pilots, 0)
    assert (
        unknown(link, ONE, pilots_alone).delay_std
        == crb(link, ONE, snr_db=15, symbols=pilots_alone).delay_std
    )
    with pytest.raises(ValueError, match=r"Silent\.moments gives None"):
        unknown(link, ONE, Silent())
    with pytest.raises(ValueError, match="strongest target at 140 dB, past the limit of 120"):
        unknown(link, [ONE, at(2, 1, 100)], frame, 100)
    with pytest.raises(ValueError, match="receiver='zf' is unknown"):
        achievable_rate(link, ONE, snr_db=0, receiver="zf")


@pytest.mark.parametrize(
    ("size", "count", "channel", "targets", "message"),
    [
        (4096, 256, CyclicChannel(), 5, "parameters × values of a frame comes to 20,971,520"),
        (1024, 14, ResponseOnly(BandLimitedChannel()), 1, "symbols that this link mixes comes to 14,336"),
        (2048, 1, ResponseOnly(), 22, "past the limit of 268,435,456"),
        (2048, 64, ResponseOnly(), 3, "the number of multiplications"),
    ],
)
def test_size_limits(size, count, channel, targets, message):
    link = Link(OFDM(**{**GRID, "n_subcarriers": size, "n_symbols": count}), channel)
    with pytest.raises(ValueError, match=message):
        unknown(link, [at(k / 8, k / 100) for k in range(targets)], None)


def test_the_average_over_nearly_even_powers_is_the_sum_over_symbols():
    model = model_of(Link(OFDM(n_subcarriers=16, n_symbols=2, sample_rate=1, prefix_length=2)))
    variance = np.full(32, 1.3)
    variance[[0, 1, 9, 20]] = [0, 0, 5, 0.2]
    coords = np.array([[0.4, 0.2], [3.5, -1.1]])
    wanted = model.grams(np.diag(np.sqrt(variance)) + 0j, coords).sum(axis=0)
    assert model.mean_gram(coords, variance.reshape(2, 16)) == pytest.approx(wanted, abs=1e-9)
