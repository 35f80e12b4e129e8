"""Every public member that a subclass could override takes effect, or is named in a warning or an error."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bounds import achievable_rate, crb
from estimators import MaximumLikelihood
from scenarios import StudyWarning, bit_error_rate
from waveforms import (
    GFDM,
    OFDM,
    OTFS,
    PSK,
    QAM,
    Allocation,
    BandLimitedChannel,
    Channel,
    ChirpChannel,
    ConformanceError,
    ConformanceWarning,
    Constellation,
    CyclicChannel,
    Gaussian,
    LinearWaveform,
    Link,
    PilotFrame,
    PulseShaped,
    SingleCarrier,
    SymbolSource,
    Target,
    Waveform,
    check_channel,
    check_waveform,
    papr,
)

from common import ResponseOnly, close, rng, study, window

GRID = {"n_subcarriers": 16, "n_symbols": 2, "prefix_length": 4, "sample_rate": 1e6}
PLAIN, TARGET = OFDM(**GRID), Target(1.3e-6, 5e3)
X, BOX = PLAIN.random_symbols(rng()), window((0, 3), (-0.3, 0.3), PLAIN)
TAPER, HALF = np.linspace(0.5, 1.5, 40), np.arange(16) % 12 < 4


def mine(base, **members):
    """A subclass called Mine. What is not a function becomes a property."""
    namespace = {}
    for name, member in members.items():
        namespace[name] = member if callable(member) else property(lambda _, value=member: value)
    return type("Mine", (base,), namespace)


def bound(link, **options):
    result = crb(link, TARGET, snr_db=10, **options)
    return [result.delay_std, result.doppler_std]


def public(kind):
    fields = attrs.fields_dict(kind) if attrs.has(kind) else ()
    return {name for name in dir(kind) if name[0] != "_" and name not in fields}


DERIVED = {
    "modulate": lambda self, x: OFDM.modulate(self, x) * TAPER,
    "demodulate": lambda self, s: OFDM.demodulate(self, s * TAPER),
    "subcarrier_spacing": 15e3,
    "frame_size": 16,
    "n_samples": 48,
    "sample_times": np.arange(32),
    "random_symbols": lambda self, rng, n_frames=None, source=None: OFDM.random_symbols(
        self, rng, n_frames, QAM(16)
    ),
}


def test_this_file_covers_every_public_member():
    hooks = {
        "synthesize",
        "analyze",
        "prefix",
        "symbols_per_prefix",
        "used_columns",
        "default_source",
        "chirp_rates",
        "label",
    }
    assert public(Waveform) == hooks | DERIVED.keys()
    assert public(LinearWaveform) - public(Waveform) == {"transmit", "adjoint", "real_symbols"}
    assert public(Channel) == {
        "response",
        "derivatives",
        "correlate",
        "propagate",
        "validate",
        "delay_range",
        "delay_jumps",
        "delay_step",
        "label",
    }
    assert (
        public(Constellation)
        == public(SymbolSource) | {"points", "probabilities"}
        == {"draw", "moments", "points", "probabilities"}
    )


@pytest.mark.parametrize("member", DERIVED)
def test_a_derived_member_of_a_waveform_is_named(member):
    is_fatal = member in ("modulate", "demodulate", "subcarrier_spacing", "frame_size")
    expect, kind = (pytest.raises, ValueError) if is_fatal else (pytest.warns, ConformanceWarning)
    with expect(kind, match=f"Mine.{member} is overridden"):
        Link(mine(OFDM, **{member: DERIVED[member]})(**GRID))


def test_an_override_that_changes_nothing_or_that_a_users_channel_calls_is_no_refusal():
    assert bound(
        Link(mine(OFDM, modulate=lambda self, x: OFDM.modulate(self, x), n_samples=40)(**GRID))
    ) == bound(Link(PLAIN))
    tapered = mine(OFDM, modulate=DERIVED["modulate"])(**GRID)
    channel = mine(Channel, response=lambda _, w, x, *__: w.demodulate(w.modulate(x)))()
    with pytest.warns(ConformanceWarning, match=r"Mine\.modulate"):
        assert_allclose(
            Link(tapered, channel).echo(X, Target(0)), PLAIN.demodulate(PLAIN.modulate(X) * TAPER)
        )
    with pytest.warns(ConformanceWarning, match=r"Mine\.modulate"):
        papr(tapered, n_frames=1)
    with pytest.raises(ConformanceError, match=r"Mine\.modulate"):
        check_waveform(tapered)
    assert_allclose(PulseShaped(tapered, 1, pulse=[1]).modulate(X), PLAIN.modulate(X) * TAPER)


@pytest.mark.parametrize("channel", [BandLimitedChannel(), CyclicChannel(), CyclicChannel(ici=False)])
def test_synthesize_and_analyze_outweigh_what_is_inherited(channel):
    waveform = mine(OFDM, synthesize=lambda _, grid: grid, analyze=lambda _, blocks: blocks)(**GRID)
    assert_allclose(
        Link(waveform, channel).matrix(TARGET),
        Link(SingleCarrier(**GRID), channel).matrix(TARGET),
        atol=1e-12,
    )
    with pytest.raises(ValueError, match="not of the DAFT family"):  # its chirp_rates are inherited
        Link(waveform, ChirpChannel())


def test_hooks_of_a_waveform_take_effect():
    grouped = mine(SingleCarrier, symbols_per_prefix=2, label="grouped")(**GRID)
    assert bound(Link(grouped)) == close(bound(Link(OTFS(**GRID, prefix_per="frame"))), 1e-9)
    assert Link(grouped).label == "grouped, band-limited"
    narrow = bound(Link(PLAIN), symbols=Allocation(nulls=~HALF))
    assert bound(Link(mine(OFDM, used_columns=np.flatnonzero(HALF))(**GRID))) == close(narrow, 1e-9)
    usual = Link(mine(OFDM, default_source=Allocation(QAM(16), nulls=~HALF))(**GRID))
    assert bound(usual) == close(narrow, 1e-9)
    assert bit_error_rate({"a": usual}, snr_db=0, trials=2).rows[0].bits == 2 * 16 * 4


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"prefix": lambda _, b: 0 * b[..., :4]}, "Mine.prefix is silent.*LinearWaveform"),
        (
            {"prefix": lambda _, b: np.random.default_rng().random() * b[..., -4:]},
            "Mine.prefix differs from call to call",
        ),
        ({"synthesize": lambda _, g: g.conj(), "analyze": lambda _, b: b.conj()}, "Mine.*is not linear"),
        (
            {"synthesize": lambda _, g: g[::-1], "analyze": lambda _, b: b[::-1]},
            "unitary|differently in a batch",
        ),
    ],
)
def test_a_hook_that_breaks_an_assumption_is_named(members, message):
    with pytest.raises((ConformanceWarning, ValueError), match=message):
        Link(mine(OFDM, **members)(**GRID))


def test_a_known_word_as_the_prefix_gets_the_right_averaged_bound_and_no_chirp_channel():
    waveform = mine(OFDM, prefix=lambda _, b: 0 * b[..., :4] + [1, -1, 1, 1])(**GRID)
    with pytest.warns(ConformanceWarning, match=r"Mine\.prefix is not linear"):
        link = Link(waveform)
    by_frame = crb(link, TARGET, snr_db=10, symbols=PLAIN.random_symbols(rng(), 3000)).information.matrix
    assert bound(link) == close(np.sqrt(np.diag(np.linalg.inv(by_frame.mean(axis=0))))[2:], 0.01)
    with pytest.raises(ValueError, match=r"Mine\.prefix is not the chirps' own"):
        Link(waveform, ChirpChannel())


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"prefix": lambda _, blocks: blocks}, "prefix is never used"),
        ({"synthesize": lambda _, grid: grid}, "synthesize is never used"),
        ({"symbols_per_prefix": 2}, "symbols_per_prefix is never used"),
        ({"modulate": lambda self, x: 2 * GFDM.modulate(self, x)}, "modulate is overridden"),
        ({"transmit": lambda _, g: g.reshape(len(g), -1)}, "transmit makes no use of prefix_length=4"),
        ({"transmit": lambda self, g: np.abs(GFDM.transmit(self, g))}, "transmit is not linear"),
    ],
)
def test_what_a_linear_waveform_cannot_heed_is_named(members, message):
    with pytest.raises((ConformanceWarning, ValueError), match=f"Mine.{message}"):
        Link(mine(GFDM, **members)(**GRID))


def test_a_subclass_of_pulse_shaped_loses_the_closed_form():
    late = mine(PulseShaped, transmit=lambda self, g: PulseShaped.transmit(self, g) / 2)(PLAIN)
    assert bound(Link(late)) == close(np.multiply(2, bound(Link(PulseShaped(PLAIN)))), 1e-9)


@pytest.mark.parametrize("base", [BandLimitedChannel, CyclicChannel, ChirpChannel])
def test_a_channels_own_response_reaches_every_path(base):
    link = Link(PLAIN, mine(base, response=lambda _, w, x, d, v: base().response(w, x, d / 2, v))())
    wanted = crb(Link(PLAIN, base()), attrs.evolve(TARGET, delay=TARGET.delay / 2), snr_db=10)
    assert bound(link) == close([2 * wanted.delay_std, wanted.doppler_std], 1e-6)
    assert MaximumLikelihood(BOX).estimate(link, link.echo(X, TARGET), X).delay == close(TARGET.delay, 1e-5)
    samples = link.channel.propagate(PLAIN, PLAIN.modulate(X[None]), np.array([1.3]), np.array([0.08]))
    assert_allclose(PLAIN.demodulate(samples)[0], link.echo(X, TARGET), atol=1e-9)


@pytest.mark.parametrize("base", [BandLimitedChannel, ResponseOnly])
@pytest.mark.parametrize("member", ["derivatives", "correlate", "propagate"])
def test_a_channels_shortcut_is_used_and_must_agree_with_its_response(base, member):
    def doubled(self, *arguments):
        return np.multiply(2, getattr(base(), member)(*arguments))

    with pytest.warns(ConformanceWarning, match=f"Mine.{member} disagrees with its response"):
        link = Link(PLAIN, mine(base, **{member: doubled})())
    slope = 2 if member == "derivatives" else 1
    assert bound(link) == close(np.divide(bound(Link(PLAIN, base())), slope), 1e-6)
    with pytest.raises(ConformanceError, match=f"Mine.{member}"):
        check_channel(link.channel, PLAIN)


@pytest.mark.parametrize("base", [BandLimitedChannel, CyclicChannel])
def test_what_a_channel_states_takes_effect(base):
    def refuse(*_):
        raise ValueError("not this one")

    with pytest.raises(ValueError, match="not this one"):
        Link(PLAIN, mine(base, validate=refuse)())
    with pytest.raises(ValueError, match=r"the channel \(short\) models 0 to 1 samples"):
        bound(Link(PLAIN, mine(base, delay_range=lambda *_: (0, 1), label="short")()))
    asked = []
    channel = mine(base, delay_step=lambda *_: 1e-7, delay_jumps=lambda *_: asked.append(1) or np.empty(0))()
    with pytest.raises(ValueError, match="grid points"):
        MaximumLikelihood(BOX).estimate(Link(PLAIN, channel), X, X)
    assert asked


def test_a_search_minds_jumps_where_a_cell_is_several_samples():
    def stepped(_, waveform, x, d, v):
        return BandLimitedChannel().response(waveform, x, d + 0.5 * (d > 5), v)

    link = Link(PulseShaped(PLAIN), mine(Channel, response=stepped, delay_jumps=lambda *_: np.array([5.0]))())
    for delay in (4.9 / 4e6, 5.1 / 4e6):
        assert MaximumLikelihood(BOX).estimate(link, link.echo(X, Target(delay)), X).delay == close(
            delay, 1e-5
        )


def test_a_channel_that_clips_or_draws_is_named():
    def clipping(_, w, x, d, v):
        samples = w.modulate(x)
        return CyclicChannel().response(w, w.demodulate(samples / np.maximum(1, abs(samples) / 0.5)), d, v)

    with pytest.warns(ConformanceWarning, match=r"Mine\.response is not linear"):
        link = Link(PLAIN, mine(Channel, response=clipping)())
    assert bound(link)[0] > 2 * bound(Link(PLAIN, CyclicChannel()))[0]
    with pytest.warns(ConformanceWarning, match=r"Mine\.response differs from call to call"):
        Link(PLAIN, mine(Channel, response=lambda _, w, x, d, v: x * np.random.default_rng().random())())


def test_a_users_classes_are_probed_once():
    calls = []
    channel = mine(Channel, response=lambda _, w, x, d, v: calls.append(1) or x)()
    Link(PLAIN, channel)
    count = len(calls)
    Link(PLAIN, channel)
    assert len(calls) == count < 8


@pytest.mark.parametrize(
    "change",
    [
        lambda z: z * HALF * np.sqrt(2),
        lambda z: z * np.sqrt(np.linspace(0.9, 1.1, 16)),
        lambda z: z[..., ::2].repeat(2, axis=-1),
        lambda z: 0.8 * z + 0.6,
    ],
    ids=["half the band", "a tilt", "repetition", "a mean"],
)
@pytest.mark.parametrize(
    "wrap", [lambda source: source, Allocation, lambda source: PilotFrame.comb(PLAIN, source=source)]
)
def test_inherited_moments_that_the_draws_belie_are_not_used(change, wrap):
    def draw(_, rng, shape):
        return change(PSK().draw(rng, shape))

    with pytest.warns(ConformanceWarning, match=r"Mine\.moments does not describe"):
        with_inherited_moments = bound(Link(PLAIN), symbols=wrap(mine(PSK, draw=draw)()))
    assert with_inherited_moments == bound(Link(PLAIN), symbols=wrap(mine(SymbolSource, draw=draw)()))


def one_in(count):
    def draw(_, rng, shape):
        return PSK().draw(rng, shape) * (rng.integers(count, size=shape) == 0) * np.sqrt(count)

    return draw


@given(
    st.sampled_from([one_in(1), one_in(8), one_in(64), lambda _, *a: Gaussian().draw(*a)]),
    st.integers(2, 300),
    st.integers(1, 30),
)
def test_true_moments_stay_exact_with_no_warning(draw, size, rows):
    link = Link(OFDM(n_subcarriers=size, n_symbols=rows, sample_rate=1e6))
    assert crb(link, Target(0), snr_db=0, symbols=mine(PSK, draw=draw)()).information.exact


def test_a_source_of_the_wrong_power_or_with_its_own_seed_is_named_in_the_results():
    with pytest.warns((ConformanceWarning, StudyWarning)):
        weak = mine(SymbolSource, draw=lambda _, *a: 0.9 * PSK().draw(*a))()
        (note,) = (
            study(Link(PLAIN), MaximumLikelihood(BOX), targets=TARGET, symbols=weak, trials=2).run().notes
        )
    assert "Mine.draw gives a mean power of 0.81" in note
    with pytest.warns(ConformanceWarning, match="draw from rng alone"):
        PLAIN.random_symbols(
            rng(), source=mine(SymbolSource, draw=lambda _, __, s: PSK().draw(np.random.default_rng(), s))()
        )


@pytest.mark.parametrize("rows", [1, 2, 4])
def test_a_sparse_source_keeps_out_of_unused_columns(rows):
    waveform = mine(OTFS, used_columns=np.arange(28))(n_subcarriers=32, n_symbols=rows, sample_rate=1e6)
    powers = (
        abs(waveform.random_symbols(rng(), 2000, mine(SymbolSource, draw=one_in(8))()).reshape(-1, 32)) ** 2
    )
    assert (powers[:, 28:].max(), powers.mean()) == close((0, 1), 0.03)


def test_an_alphabets_own_points_probabilities_and_draw():
    options, ring = {"snr_db": 5, "trials": 50}, np.array([1, 1j, -1j, -1])
    subclassed = mine(PSK, points=ring, probabilities=np.array([0.4, 0.1, 0.1, 0.4]))()
    same = Constellation(ring, probabilities=[4, 1, 1, 4])
    assert bit_error_rate({"a": Link(PLAIN)}, symbols=subclassed, **options) == bit_error_rate(
        {"a": Link(PLAIN)}, symbols=same, **options
    )
    rates = [
        achievable_rate(Link(PLAIN), TARGET, snr_db=5, constellation=alphabet)
        for alphabet in (subclassed, same)
    ]
    assert rates[0] == close(rates[1], 1e-9)
    turned = mine(PSK, draw=lambda _, *a: PSK().draw(*a) * np.exp(0.3j))()
    with pytest.raises(ValueError, match=r"Mine\.draw gives symbols that are not among its points"):
        bit_error_rate({"a": Link(PLAIN)}, symbols=turned, **options)
    with pytest.raises(ValueError, match=r"Mine\.draw is overridden"):
        achievable_rate(Link(PLAIN), TARGET, snr_db=5, constellation=turned)
