import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bounds import crb, fisher_information, lyu_shi
from waveforms import AFDM, OFDM, BandLimitedChannel, ChirpChannel, CyclicChannel, Link

import dense
from common import AFDM9, DT, GRID, PLAIN, SPACING, TARGET, at, close, small

PAPER = ChirpChannel.lyu_shi()
SIZES = {"n_subcarriers": 128, "sample_rate": 1 / DT}
POINT = {**SIZES, "snr_db": 15}
MECHANISM = lyu_shi.Mechanism(AFDM9, TARGET)


def eta(wraps):
    return lyu_shi.eta_exact(wraps, **SIZES, delay=TARGET.delay, doppler=TARGET.doppler)


def generic(wraps, **options):
    return crb(Link(AFDM.from_wraps(wraps, **GRID), PAPER), TARGET, snr_db=15, **options)


def test_eta():
    assert eta([0, 9]).round(3).tolist() == [0.988, 4.658]
    assert round(float(lyu_shi.eta_exact(9, **SIZES, delay=TARGET.delay, doppler=-TARGET.doppler)), 2) == 4.54
    assert lyu_shi.eta_sawtooth([0, 64, 128], n_subcarriers=128).tolist() == [1, 1.375, 1]
    assert round(float(lyu_shi.eta_sawtooth(9, n_subcarriers=128)), 2) == 1.90
    assert lyu_shi.eta_wrap(9, **SIZES, delay=[0, DT, 1.31 * DT]).tolist() == [0, 189 / 128, 378 / 128]
    assert lyu_shi.eta_total(0, **SIZES, delay=DT) == 1


@given(st.sampled_from([64, 128, 200]), st.floats(0.05, 4), st.floats(-5, 5), st.floats(0, 1))
def test_the_formula_holds_where_it_says(size, d, v, share):
    least = max(9, np.sqrt(1.25 * size / np.ceil(d - 1e-9))) + 1e-6
    wraps, grid = least + share**3 * (size - least), {"n_subcarriers": size, "sample_rate": 1, "delay": d}
    assert lyu_shi.eta_total(wraps, **grid) == close(lyu_shi.eta_exact(wraps, **grid, doppler=v / size), 0.15)


@pytest.mark.parametrize(
    "use",
    [
        lambda: lyu_shi.eta_total([20, 5], **SIZES, delay=TARGET.delay),
        lambda: lyu_shi.eta_total(9, n_subcarriers=1024, sample_rate=1 / DT, delay=TARGET.delay),
        lambda: lyu_shi.delay_std_asymptote(9, **POINT, delay=TARGET.delay),
        lambda: lyu_shi.delay_std(1, n_subcarriers=8, sample_rate=1, snr_db=0),
    ],
)
def test_approximations_warn_outside_their_range(use):
    with pytest.warns(lyu_shi.ApproximationWarning, match=r"=\d+ is outside the range"):
        use()


@pytest.mark.parametrize("wraps", [0, 1, 2, 3, 5, 9, 14.5, 20])
def test_closed_forms_against_the_generic_bound(wraps):
    exact, known, unknown = eta(wraps) if wraps else 1, generic(wraps, known="gain"), generic(wraps)
    assert_allclose(lyu_shi.fisher_matrix(exact, **POINT), known.information.matrix[2:, 2:], rtol=0.03)
    assert lyu_shi.coupling(exact) == close(known.coupling, 0.025)
    assert lyu_shi.inflation(exact) == close(1 / (1 - known.coupling**2), 0.025)
    for bound, gain_known in ((known, True), (unknown, False)):
        options, tolerance = (
            {**POINT, "gain_known": gain_known},
            0.09 if 0 < wraps < 9 and not gain_known else 0.03,
        )
        assert lyu_shi.delay_std(exact, **options) == close(bound.delay_std, tolerance)
        assert lyu_shi.range_std(exact, **options) == close(bound.range_std, tolerance)
        assert lyu_shi.doppler_std(exact, **options) == close(bound.doppler_std, 0.03)
        assert lyu_shi.speed_std(exact, **options, carrier=28e9) == close(bound.speed_std(28e9), 0.03)


def test_phase_terms_and_the_schur_complement():
    ofdm = generic(0).information
    assert_allclose(lyu_shi.phase_terms(**POINT), ofdm.matrix[1, 1:], rtol=0.01)
    assert generic(9).information.matrix[1, 2] / lyu_shi.phase_terms(**POINT).delay == pytest.approx(
        0.71, abs=0.005
    )
    profiled = lyu_shi.profiled_fisher_matrix([1, 4], **POINT)
    assert_allclose(np.diag(profiled[0]), np.diag(ofdm.profile()), rtol=1e-4)
    assert abs(profiled[1, 0, 1]) < 1e-12 * np.sqrt(profiled[1, 0, 0] * profiled[1, 1, 1])
    assert profiled[1, 0, 0] ** -0.5 == close(lyu_shi.delay_std(4, **POINT), 1e-12)


def test_the_asymptote():
    assert_allclose(
        lyu_shi.delay_std_asymptote([20, 60], **POINT, delay=TARGET.delay),
        [generic(20).delay_std, generic(60).delay_std],
        rtol=0.06,
    )


def test_the_equivalent_delay_is_where_a_symbol_lands():
    target = at(2, 3)
    offset = lyu_shi.equivalent_delay(9, **SIZES, delay=target.delay, doppler=target.doppler)
    assert np.abs(Link(AFDM9, PAPER).echo(np.eye(128)[50], target)).argmax() == pytest.approx(50 - offset)
    wanted = generic(9, known=("gain", "delay")).doppler_std / SPACING
    assert lyu_shi.equivalent_delay_std(n_subcarriers=128, snr_db=15) == close(wanted, 0.01)


@given(st.integers(4, 40), st.integers(2, 5), st.integers(1, 4), st.booleans())
def test_the_ofdm_bound_is_exact(size, count, prefix, ici):
    grid = {"n_subcarriers": size, "sample_rate": 1e6, "n_symbols": count, "prefix_length": prefix}
    bound = crb(Link(OFDM(**grid), CyclicChannel(ici=ici)), at(0.5, 0.1, 1, OFDM(**grid)), snr_db=3)
    assert lyu_shi.ofdm_std(**grid, snr_db=3, ici=ici) == close((bound.delay_std, bound.doppler_std), 1e-9)


def test_everything_broadcasts_and_ofdm_is_the_limit():
    classical = lyu_shi.ofdm_std(**POINT, exact=False)
    assert classical == close((lyu_shi.delay_std(1, **POINT), lyu_shi.doppler_std(1, **POINT)), 1e-12)
    options = {"n_subcarriers": [[64], [128]], "sample_rate": 1e6, "snr_db": [0, 5, 10]}
    assert lyu_shi.doppler_std(np.ones((4, 1, 1)), **options).shape == (4, 2, 3)
    assert lyu_shi.profiled_fisher_matrix(2, **options).shape == (2, 3, 2, 2)


def test_bad_input():
    with pytest.raises(ValueError, match=r"eta=0.5 is out of range"):
        lyu_shi.coupling([2, 0.5])
    with pytest.raises(ValueError, match=r"delay=1.31 s is longer than a symbol; pass seconds"):
        lyu_shi.eta_wrap(9, **SIZES, delay=1.31)
    with pytest.raises(ValueError, match="n_symbols=2, but the paper treats one symbol"):
        lyu_shi.Mechanism(attrs.evolve(AFDM9, n_symbols=2), TARGET)


@given(st.sampled_from([0, 3, 5, 4.37]), st.integers(15, 16), st.integers(0, 300), st.floats(-3, 3))
def test_the_paths_sum_to_the_channels_derivative(wraps, size, hundredths, v):
    waveform = small(wraps, size)
    link, target = Link(waveform, PAPER), at(hundredths / 100, v, 1, waveform)
    mechanism = lyu_shi.Mechanism(waveform, target)
    assert_allclose(mechanism.matrix(), dense.matrix(link, hundredths / 100, v), atol=1e-10)
    assert_allclose(
        sum(mechanism.paths().values()) / 2e6, link.derivatives(np.eye(size), target)[0].T / 2e6, atol=1e-9
    )
    terms = mechanism.fisher_terms(snr_db=7)
    assert len(terms) == 10
    assert sum(terms.values()) == close(fisher_information(link, target, snr_db=7).matrix[2, 2], 1e-9)


def test_path_3b_is_the_jump_between_cells():
    link, edge = Link(AFDM9, PAPER), 12 / 9
    jump = lyu_shi.Mechanism(AFDM9, at(edge, -4.2)).jump()
    assert_allclose(
        jump, dense.matrix(link, edge + 1e-9, -4.2) - dense.matrix(link, edge - 1e-9, -4.2), atol=1e-6
    )
    assert np.linalg.norm(jump) > 1
    assert not MECHANISM.jump().any()
    assert not MECHANISM.paths()["3b"].any()
    assert MECHANISM.paths(as_printed=True)["3b"].any()


def test_staircase_residual_and_kernels():
    stairs, kernels = MECHANISM.staircase(), MECHANISM.kernels()
    assert (stairs.min(), stairs.max()) == (0, 9)
    assert np.abs(MECHANISM.residual()).max() <= 1
    offset = MECHANISM.residual(wrap_offset=True) - MECHANISM.residual()
    assert_allclose(offset[:, 0], [9, 9] + [0] * 126, atol=1e-12)
    assert (round(MECHANISM.residual_eta(), 2), round(MECHANISM.residual_eta(True), 2)) == (1.50, 5.30)
    n, m, sent = np.arange(128), 7, 21
    gamma = np.exp(2j * np.pi * ((sent - m - 4.2 - 9 * 1.31) * n / 128 + 0.31 * stairs[:, m]))
    starts = [k for k in n if stairs[k, m] != stairs[k - 1, m]]
    wanted = [
        gamma.sum(),
        gamma @ n,
        gamma @ stairs[:, m],
        gamma @ MECHANISM.residual()[:, m],
        gamma[starts] @ stairs[starts, m],
    ]
    assert_allclose([kernel[m, sent] for kernel in kernels.values()], wanted, atol=1e-9)


def test_three_terms_nearly_cancel():
    largest = MECHANISM.cancellation(snr_db=0)
    assert (largest.drift, largest.compensation, -largest.cross / 2) == close(
        (largest.leading_order,) * 3, 0.03
    )
    assert 0 < largest.residual < 0.06 * largest.drift


def test_the_parseval_lemma_is_exact_only_without_the_wrap_phase():
    a, b = np.ones(128), np.arange(128)
    whole, fractional = lyu_shi.Mechanism(AFDM9, at(1, -4.2)).parseval(a, b), MECHANISM.parseval(a, b)
    assert_allclose(whole.exact, 128 * 128 * 127 / 2)
    assert whole.error < 1e-6 < 0.01 * abs(fractional.lemma) < fractional.error < fractional.bound


def choose(channel, **options):
    return lyu_shi.smallest_wraps(PLAIN, channel, TARGET, snr_db=15, **options)


def test_the_smallest_wraps_in_the_papers_channel():
    assert choose(PAPER, delay_std=400e-12).n_wraps == 9  # full diversity needs that much anyway
    assert choose(PAPER, delay_std=130e-12, max_doppler=0).n_wraps == 5
    assert choose(PAPER, delay_std=50e-12).n_wraps == choose(PAPER, range_std=7.5e-3).n_wraps == 15
    limited = choose(PAPER, delay_std=25e-12)
    assert (limited.n_wraps, limited.waveform.n_wraps) == (None, 25)
    assert choose(PAPER, delay_std=25e-12, max_delay=2 * DT).n_wraps > 25


def test_in_band_no_wraps_help_but_snr_or_bandwidth_does():
    choice = choose(BandLimitedChannel(), delay_std=80e-12)
    assert choice.n_wraps is None
    assert "No C reaches 80.00 ps: the bound does not depend on C" in str(choice)
    assert crb(Link(choice.waveform), TARGET, snr_db=choice.snr_db).delay_std == close(80e-12, 1e-9)
    wider = attrs.evolve(choice.waveform, sample_rate=choice.sample_rate)
    assert crb(Link(wider), at(1.31, -4.2, 1, wider), snr_db=15).delay_std == close(80e-12, 1e-9)
    with pytest.raises(ValueError, match=r"No C gives full diversity.*41 ≤ C ≤ 25"):
        choose(PAPER, delay_std=1e-9, max_doppler=20 * SPACING)
    with pytest.raises(ValueError, match="exactly one"):
        choose(PAPER)
