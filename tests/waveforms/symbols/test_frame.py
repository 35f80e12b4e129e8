import copy
import pickle

import numpy as np
import pytest

from scenarios._storage.fingerprint import fingerprint
from waveforms import (
    AFDM,
    OCDM,
    OFDM,
    OTFS,
    QAM,
    Allocation,
    Constant,
    CyclicChannel,
    Link,
    PilotFrame,
    SingleCarrier,
)

from common import AFDM9, GRID, PLAIN, Hadamard, at, family, label, rng

AFDM5 = AFDM.from_wraps(5, **GRID)
WIDE = {"n_subcarriers": 48, "sample_rate": 1e6, "prefix_length": 3, "n_symbols": 16}


def test_the_three_reference_frames():
    pilot = np.zeros(128)
    data = np.zeros(128)
    pilot[0] = np.sqrt(32)
    data[15:-14] = 96 / 99
    teeth = np.zeros(128, complex)
    teeth[::4] = np.exp(-1j * np.pi * np.arange(32) ** 2 / 32)
    for frame, wanted in [
        (PilotFrame.embedded(AFDM5, guard=14, pilot_share=0.25), (pilot, data)),
        (PilotFrame.superimposed(AFDM5, pilot_share=0.25), (pilot, np.full(128, 0.75))),
        (PilotFrame.comb(PLAIN, spacing=4, pilot_share=0.25), (teeth, teeth == 0)),
    ]:
        np.testing.assert_allclose((frame.pilots, frame.data_power), wanted, atol=1e-12)
        assert frame.pilot_share == pytest.approx(0.25)


def test_afdms_usual_guard():
    afdm = AFDM.from_wraps(9, n_subcarriers=256, sample_rate=256e3, prefix_length=4)
    for limits in ({}, {"max_delay": 4 / 256e3, "max_doppler": 2e3}):
        frame = PilotFrame.embedded(afdm, **limits)
        assert frame == PilotFrame.embedded(afdm, guard=44)
        assert np.count_nonzero(frame.data_power) == 167
        assert frame.data_power.max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("waveform", "bin_width"),
    [
        (AFDM.from_wraps(3, **WIDE), 1),
        (AFDM.from_wraps(-1, **WIDE), 1),
        (OCDM(**WIDE), 1),
        (SingleCarrier(**WIDE), 1),
        (OTFS(**WIDE), 48 / 51 / 16),
        (OTFS(**WIDE, prefix_per="frame"), 1 / 16),
    ],
    ids=label,
)
def test_a_derived_guard_keeps_the_echoes_of_pilot_and_data_apart(waveform, bin_width):
    most = 2 * bin_width * waveform.subcarrier_spacing
    frame = PilotFrame.embedded(waveform, index=20, max_delay=2e-6, max_doppler=most)
    data = waveform.random_symbols(rng(), source=frame) - frame.pilots
    paths = [at(d, v * bin_width, waveform=waveform) for d in range(3) for v in range(-2, 3)]
    pilot, rest = (sum(abs(Link(waveform).echo(x, path)) for path in paths) for x in (frame.pilots, data))
    assert np.minimum(pilot, rest).max() < 1e-9
    assert ((pilot > 1e-9) | (rest > 1e-9)).all()  # and it is no wider than it must be


def test_rows_of_an_embedded_pilot():
    def grids(waveform, **options):
        pilots, data = PilotFrame.embedded(waveform, **options).moments((16, 48))
        return np.argwhere(pilots).tolist(), (data == 0).sum(axis=1).tolist()

    assert grids(OTFS(**WIDE)) == ([[0, 0]], [7] * 16)
    assert grids(OTFS(**WIDE), index=(15, 4), guard=(1, 2)) == ([[15, 4]], [5] + [0] * 13 + [5, 5])
    assert grids(OFDM(**WIDE), index=3, guard=1) == ([[row, 3] for row in range(16)], [3] * 16)
    assert grids(OFDM(**WIDE), index=(1, 3), guard=1) == ([[1, 3]], [0, 3] + [0] * 14)


@pytest.mark.parametrize(
    ("spacing", "stagger", "offsets"),
    [(2, True, "0101"), (4, True, "02130"), (6, True, "0314250"), (12, True, "0639174"), (5, [4, 1], "414")],
)
def test_staggering(spacing, stagger, offsets):
    pilots, data = PilotFrame.comb(OFDM(**WIDE), spacing=spacing, stagger=stagger).moments((16, 48))
    for row, offset in enumerate(offsets):
        assert np.flatnonzero(pilots[row]).tolist() == list(range(int(offset), 48, spacing))
    np.testing.assert_allclose(abs(pilots) ** 2 + data, 1)


def comb_picture(n_subcarriers, n_symbols, **options):
    """Draw each symbol of a comb as a text: P is a pilot, d is data, and a dot is an empty place."""
    waveform = OFDM(n_subcarriers=n_subcarriers, n_symbols=n_symbols, sample_rate=1e6)
    pilots, data_power = PilotFrame.comb(waveform, **options).moments((n_symbols, n_subcarriers))
    assert not (pilots * data_power).any()
    letters = np.select([pilots != 0, data_power > 0], ["P", "d"], ".")
    return ["".join(row) for row in letters]


@pytest.mark.parametrize(
    ("spacing", "guard", "row"),
    [
        (6, 0, "PdddddPddddd"),
        (6, 1, "P.ddd.P.ddd."),
        (6, 2, "P..d..P..d.."),
        (5, 1, "P.dd.P.dd.P."),
        (3, 1, "P..P..P..P.."),
    ],
)
def test_a_combs_guard_empties_the_places_around_each_pilot(spacing, guard, row):
    assert comb_picture(12, 2, spacing=spacing, guard=guard) == [row, row]


@pytest.mark.parametrize("symbols", [[1, 3], [3, 1], [1, -1], [False, True, False, True]], ids=str)
def test_a_comb_and_its_guard_are_only_in_the_named_symbols(symbols):
    assert comb_picture(8, 4, guard=1, symbols=symbols) == ["dddddddd", "P.d.P.d.", "dddddddd", "P.d.P.d."]


def test_a_comb_is_staggered_among_the_named_symbols():
    assert comb_picture(8, 6, guard=1, stagger=True, symbols=[5, 1, 2, 4]) == [
        "dddddddd",
        "P.d.P.d.",
        "d.P.d.P.",
        "dddddddd",
        ".P.d.P.d",
        ".d.P.d.P",
    ]
    assert comb_picture(4, 5, stagger=[3, 1], symbols=[0, 2, 4]) == ["dddP", "dddd", "dPdd", "dddd", "dddP"]


def test_a_combs_pilots_get_the_energy_of_their_guards():
    frame = PilotFrame.comb(OFDM(**WIDE), spacing=6, guard=1, symbols=[2, 11])
    np.testing.assert_allclose(abs(frame.pilots[frame.pilots != 0]) ** 2, 3)
    np.testing.assert_allclose(frame.data_power[frame.data_power > 0], 1)


@pytest.mark.parametrize("waveform", family(32, 4), ids=label)
def test_draws_have_the_stated_moments(waveform):
    frame = PilotFrame.block(waveform, symbols=[0, -1], pilot_share=0.3, source=QAM(16))
    assert (frame.data_power.reshape(4, 32) > 0).sum(axis=1).tolist() == [0, 32, 32, 0]
    drawn = waveform.random_symbols(rng(), 1000, frame)
    np.testing.assert_allclose(drawn.mean(axis=0), frame.pilots, atol=0.15)
    np.testing.assert_allclose(drawn.var(axis=0), frame.data_power, atol=0.15)
    assert np.mean(abs(drawn) ** 2) == pytest.approx(1, abs=0.01)


def test_a_frame_is_a_value():
    frame = PilotFrame.comb(PLAIN, pilot_share=0.3)
    assert PilotFrame(frame.pilots, frame.data_power) == frame
    for twin in (pickle.loads(pickle.dumps(frame)), copy.deepcopy(frame)):
        assert (twin, hash(twin), fingerprint(twin)) == (frame, hash(frame), fingerprint(frame))
        assert not twin.pilots.flags.writeable
        assert not twin.data_power.flags.writeable
    for other in (PilotFrame.comb(PLAIN), PilotFrame.comb(PLAIN, pilot_share=0.3, source=QAM())):
        assert other != frame
        assert fingerprint(other) != fingerprint(frame)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PilotFrame([1, 0], [1, 1, 1]), r"pilots has shape \(2,\) but data_power"),
        (lambda: PilotFrame([1, 0], [1, -3]), "data_power holds -3"),
        (lambda: PilotFrame([0, 0], [0, 0]), "mean power of 0"),
        (lambda: PilotFrame([1, 0], [0, 1], source=Constant()), "not data of zero mean"),
        (lambda: PilotFrame.embedded(PLAIN), "cannot be worked out for OFDM"),
        (lambda: PilotFrame.embedded(Hadamard(**GRID)), "cannot be worked out for Hadamard"),
        (lambda: PilotFrame.embedded(AFDM9, guard=64), "guard=64.*at most 63"),
        (lambda: PilotFrame.embedded(AFDM9, guard=4, max_delay=0), "not both"),
        (lambda: PilotFrame.embedded(AFDM9, index=128), "index=128"),
        (lambda: PilotFrame.embedded(Link(AFDM9, CyclicChannel())), "not a Waveform"),
        (lambda: PilotFrame.comb(PLAIN, spacing=5, stagger=True), "no pattern for spacing=5"),
        (lambda: PilotFrame.comb(PLAIN, stagger="false"), "not a truth value"),
        (lambda: PilotFrame.comb(PLAIN, spacing=4, guard=2), "guard=2 .* does not fit spacing=4.*at most 1,"),
        (lambda: PilotFrame.comb(PLAIN, spacing=5, guard=3), "guard=3 .* does not fit spacing=5.*at most 2,"),
        (lambda: PilotFrame.comb(PLAIN, guard=-1), "guard=-1"),
        (lambda: PilotFrame.comb(OFDM(**WIDE), symbols=[16]), "symbols=16"),
        (lambda: PilotFrame.comb(OFDM(**WIDE), symbols=[]), "symbols"),
        (lambda: PilotFrame.comb(PLAIN, pilot_share=25), "pilot_share=25"),
        (lambda: PilotFrame.block(PLAIN, pilot_share=0.5), "fill the frame"),
        (lambda: family(32, 4)[1].random_symbols(rng(), 1, PilotFrame.comb(PLAIN)), "1 × 128.*does not fit"),
    ],
)
def test_refusals(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_masks_are_truth_values_and_never_mistaken_for_indices():
    waveform = OFDM(**WIDE)
    mask = np.arange(16) % 5 == 2
    assert PilotFrame.block(waveform, symbols=mask) == PilotFrame.block(waveform, symbols=[2, 7, -4])
    with pytest.raises(ValueError, match="names a place twice; pass distinct indices, or a mask of True"):
        PilotFrame.block(waveform, symbols=mask.astype(int))
    with pytest.raises(ValueError, match="looks like a mask, but numbers are indices"):
        Allocation(nulls=mask.astype(int)).moments((1, 16))


def test_one_number_is_the_data_power_of_every_place():
    assert PilotFrame([[2, 0], [0, 0]], 3) == PilotFrame([2, 0, 0, 0], [3, 3, 3, 3])
    assert PilotFrame([1, 1j], 0).pilot_share == 1


def test_a_list_of_columns_gives_a_pilot_in_each():
    one, two = (OFDM(n_subcarriers=32, n_symbols=m, sample_rate=1) for m in (1, 2))
    assert np.flatnonzero(PilotFrame.superimposed(one, index=[0, 16]).pilots).tolist() == [0, 16]
    assert np.flatnonzero(PilotFrame.superimposed(two, index=[4, 16]).pilots).tolist() == [4, 16, 36, 48]
    assert np.count_nonzero(PilotFrame.embedded(one, index=[0, 9, 20], guard=1).data_power) == 23
    with pytest.warns(UserWarning, match=r"one pilot at \(row, column\)"):
        assert np.flatnonzero(PilotFrame.superimposed(two, index=[1, 16]).pilots).tolist() == [48]
