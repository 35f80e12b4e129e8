import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bounds import crb
from waveforms import OFDM, CyclicChannel, Link, NewRadio, PilotFrame, Target
from waveforms._symbols.positioning import gold_sequence

from common import close, rng

NR = NewRadio(numerology=1, resource_blocks=4, n_symbols=28)
STAGGERS = {
    2: [0, 1] * 6,
    4: [0, 2, 1, 3] * 3,
    6: [0, 3, 1, 4, 2, 5] * 2,
    12: [0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11],
}


def bit_by_bit(seed, length):
    one = [1] + [0] * 30
    two = [seed >> k & 1 for k in range(31)]
    for n in range(1600 + length):
        one.append((one[n + 3] + one[n]) % 2)
        two.append((two[n + 3] + two[n + 2] + two[n + 1] + two[n]) % 2)
    return np.add(one, two)[1600 : 1600 + length] % 2


def test_the_gold_sequence():
    assert "".join(map(str, gold_sequence(1024, 32))) == "00100011110110111101001110000101"


@pytest.mark.parametrize(
    ("numerology", "blocks", "size", "prefix", "rate"),
    [
        (0, 106, 2048, 144, 30.72e6),
        (1, 273, 4096, 288, 122.88e6),
        (3, 66, 1024, 72, 122.88e6),
        (0, 25, 512, 36, 7.68e6),
    ],
)
def test_the_standards_grids(numerology, blocks, size, prefix, rate):
    nr = NewRadio(numerology=numerology, resource_blocks=blocks)
    assert (nr.n_subcarriers, nr.prefix_length, nr.sample_rate, nr.n_symbols) == (size, prefix, rate, 14)
    assert nr.n_samples * 2**numerology / rate == close(1e-3 - 2 * 16 / 30.72e6, 1e-12)
    tones = np.fft.fftfreq(size, 1 / size)[abs(nr.random_symbols(rng()).reshape(14, -1)).sum(axis=0) > 0]
    assert (tones.min(), tones.max(), len(tones)) == (-6 * blocks, 6 * blocks - 1, 12 * blocks)


@given(
    st.integers(0, 4095),
    st.sampled_from([2, 4, 6, 12]),
    st.integers(0, 11),
    st.integers(0, 2),
    st.integers(0, 19),
)
def test_the_positioning_signal_follows_the_standard(identity, comb, offset, first, slot):
    options = {"comb": comb, "offset": offset % comb, "symbols": range(first, first + 12), "slot": slot}
    grid = PilotFrame.positioning(NR, sequence_id=identity, **options).pilots.reshape(28, 128)
    assert np.count_nonzero(grid) == 24 * 48 // comb
    for later, symbol in ((0, first + 5), (1, first + 11)):
        count = 14 * ((slot + later) % 20) + symbol + 1
        c = bit_by_bit(
            (2**22 * (identity // 1024) + 2**10 * count * (2 * (identity % 1024) + 1) + identity % 1024)
            % 2**31,
            48,
        )
        for m in range(48 // comb):
            sent = grid[14 * later + symbol, m * comb + (offset + STAGGERS[comb][symbol - first]) % comb - 24]
            assert sent / abs(sent) == pytest.approx(
                (1 - 2 * c[2 * m] + 1j * (1 - 2 * c[2 * m + 1])) / 2**0.5
            )


def test_data_around_it_and_its_bound():
    frame = PilotFrame.positioning(NR, data=True)
    powers = (abs(frame.pilots) ** 2 + frame.data_power).reshape(28, 128)
    assert powers[:, NR.used_columns] == pytest.approx(128 / 48)
    link = Link(NR, CyclicChannel())
    target = Target(1e-6)
    wanted = 1 / np.sqrt(8 * np.pi**2 * 28 * 128 * (48**2 - 1) / 12) / 30e3
    assert crb(link, target, snr_db=0, symbols=frame).delay_std == close(wanted, 1e-6)
    assert crb(link, target, snr_db=0, symbols=frame, data="unknown").delay_std > 3 * wanted


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: NewRadio(numerology=7, resource_blocks=4), "numerology=7"),
        (lambda: NewRadio(numerology=0, resource_blocks=276), "resource_blocks=276"),
        (lambda: NewRadio(numerology=0, resource_blocks=24, n_subcarriers=256), "n_subcarriers=256"),
        (
            lambda: NewRadio(numerology=0, resource_blocks=4, prefix_length=8),
            "prefix_length=8 is not the standard's 9",
        ),
        (lambda: NewRadio(numerology=0, resource_blocks=4, n_symbols=10**6), "past the limit"),
        (lambda: PilotFrame.positioning(NR, comb=3), "comb=3"),
        (lambda: PilotFrame.positioning(NR, symbols=[0, 2, 4, 6]), "consecutive"),
        (lambda: PilotFrame.positioning(NR, slot=20), "slot=20"),
        (lambda: PilotFrame.positioning(OFDM(n_subcarriers=8, sample_rate=1)), "pass a NewRadio"),
    ],
)
def test_refusals(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(("numerology", "carrier"), [(0, 1.8425e9), (1, 3.50001e9), (1, None)])
def test_a_slot_is_py3gpps_sample_by_sample(numerology, carrier):
    """py3gpp takes 60 kHz for numerology 3, which halves its prefixes, so the next test covers that."""
    py3gpp = pytest.importorskip("py3gpp")
    radio = NewRadio(numerology=numerology, resource_blocks=24, carrier=carrier)
    x = radio.random_symbols(rng())
    config = py3gpp.nrCarrierConfig(NSizeGrid=24, SubcarrierSpacing=15 * 2**numerology)
    grid = x.reshape(radio.n_symbols, -1)[:, radio.used_columns].T
    theirs, info = py3gpp.nrOFDMModulate(
        config, grid, Nfft=512, SampleRate=radio.sample_rate, CarrierFrequency=carrier or 0
    )
    # We lack the start of each long prefix, and nothing else.
    period = 512 + radio.prefix_length
    ends = np.cumsum(np.asarray(info["CyclicPrefixLengths"])[: radio.n_symbols] + 512)
    assert len(theirs) == ends[-1]
    without_long_prefixes = np.concatenate([theirs[end - period : end] for end in ends])
    assert radio.modulate(x) == pytest.approx(np.sqrt(512) * without_long_prefixes, abs=1e-6)
    assert radio.demodulate(radio.modulate(x)) == pytest.approx(x)


def test_a_slot_at_60_khz_is_the_standards_sum_of_tones():
    """TS 38.211, 5.3.1 and 5.4. At 30.72 MHz the prefixes have 36 samples, and the first has 16 more."""
    radio = NewRadio(numerology=2, resource_blocks=24, carrier=3.7007e9)
    x = radio.random_symbols(rng())
    grid = x.reshape(14, -1)[:, radio.used_columns]
    tones = np.exp(2j * np.pi * np.outer(np.arange(288) - 144, np.arange(-36, 512)) / 512)
    prefix_ends = (52 + 548 * np.arange(14)) / 30.72e6
    wanted = grid @ tones * np.exp(-2j * np.pi * 3.7007e9 * prefix_ends)[:, None] / np.sqrt(512)
    assert radio.modulate(x) == pytest.approx(wanted.ravel(), abs=1e-6)


def test_the_carriers_phase_changes_no_bound():
    stds = [
        crb(
            Link(NewRadio(numerology=1, resource_blocks=4, carrier=carrier)),
            Target(1e-6),
            snr_db=0,
            symbols=source,
        )
        for carrier in (None, 3.50001e9)
        for source in [PilotFrame.positioning(NewRadio(numerology=1, resource_blocks=4))]
    ]
    assert stds[1].doppler_std == pytest.approx(stds[0].doppler_std, rel=1e-3)


@pytest.mark.parametrize(("numerology", "symbols", "excess"), [(0, 2, 0.006), (6, 2, 0.38), (1, 280, 0.001)])
def test_the_stated_effect_of_the_long_prefix(numerology, symbols, excess):
    """The root Doppler bound goes as 1/(RMS duration). The symbols lie about a long prefix."""
    radio = NewRadio(numerology=numerology, resource_blocks=24, n_symbols=symbols)
    half = 7 * 2**numerology
    times = radio.sample_times.reshape(symbols, -1) / radio.sample_rate
    long_prefixes = (np.arange(symbols)[:, None] - symbols // 2) // half
    assert (times + long_prefixes * 16 / 30.72e6).std() / times.std() - 1 == pytest.approx(excess, rel=0.06)


def test_the_signal_counts_its_sequence_from_point_a():
    def pilots(blocks, **placement):
        radio = NewRadio(numerology=1, resource_blocks=blocks)
        grid = PilotFrame.positioning(radio, comb=6, **placement).pilots.reshape(14, -1)[
            :, radio.used_columns
        ]
        return grid / abs(grid).max()

    whole = pilots(52)
    narrow = pilots(52, start_block=7, n_blocks=28)
    assert narrow[:, 84:420] == pytest.approx(whole[:, 84:420])
    assert np.count_nonzero(narrow) == 6 * 28 * 2
    assert pilots(24, carrier_start=9) == pytest.approx(whole[:, 108:396])
    assert np.count_nonzero(pilots(273)[0]) == 272 * 2
    for blocks in (20, 26, 48):
        with pytest.raises(ValueError, match=f"n_blocks={blocks} is not in the standard, or passes"):
            pilots(52, start_block=7, n_blocks=blocks)


def test_the_extended_prefix_has_slots_of_12_symbols():
    radio = NewRadio(numerology=2, resource_blocks=24, prefix_length=128, n_symbols=24)
    two_slots = PilotFrame.positioning(radio, comb=2).pilots.reshape(24, -1)
    assert np.flatnonzero(two_slots.any(axis=1)).tolist() == [0, 1, 12, 13]
    second = two_slots[12, radio.used_columns[::2]] / abs(two_slots).max() * np.sqrt(2)
    assert second.view(float) == pytest.approx(1 - 2.0 * np.array(bit_by_bit(2**10 * 13, 288)))
    x = radio.random_symbols(rng())
    ends = (640 * np.arange(24) + 128) / radio.sample_rate
    turned = radio.modulate(x).reshape(24, -1) * np.exp(-2j * np.pi * 3.7007e9 * ends)[:, None]
    assert attrs.evolve(radio, carrier=3.7007e9).modulate(x) == pytest.approx(turned.ravel(), abs=1e-6)
    with pytest.raises(ValueError, match="for the extended prefix pass 128 and numerology=2"):
        NewRadio(numerology=1, resource_blocks=24, prefix_length=128)
