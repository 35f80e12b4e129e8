"""Many paths as a few filters, and the block preconditioner, against the dense models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from waveforms import FBMC, OFDM, OTFS, BandLimitedChannel, CyclicChannel, LinearArray, Link, Target
from waveforms._channels.doppler import Timing
from waveforms._channels.filter_bank import TimeBasis
from waveforms._core import DataOperator, Iterative, SlowConvergenceError, complex_normal, model_of

import dense
from common import Hadamard, ResponseOnly, label, rng, small

GRID = {"n_subcarriers": 8, "n_symbols": 3, "sample_rate": 2e6, "prefix_length": 3}
AFDM = small(size=8, count=3)


def many_paths(link, spread, centre=0.0, count=24, seed=0):
    """Working coordinates and gains, with Dopplers within `spread` of `centre`."""
    draw = rng(seed)
    columns = [draw.uniform(0, 3, count), centre + draw.uniform(-spread, spread, count)]
    if link.rx_array or link.tx_array:
        columns.append(draw.uniform(-0.9, 0.9, count))
    return np.column_stack(columns), complex_normal(draw, (count,)) / np.sqrt(count)


def matrix_of(operator):
    """H between symbols, as the operator applies it and as its adjoint does."""
    model = operator.model
    forward = model.basis.restore(operator.apply(np.eye(model.sent_size, dtype=complex))).T
    backward = operator.adjoint(model.basis.project(np.eye(model.size, dtype=complex))).conj()
    return forward, backward


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize("spread", [0, 1e-3, 0.1, 2])
def test_the_windows_keep_their_bound_and_none_is_to_spare(spread, tolerance):
    timing = Timing(count=3, length=8, period=11, subcarriers=8)
    dopplers = 5.3 + np.linspace(-spread, spread, 9)
    basis = TimeBasis.covering(timing, dopplers[0], dopplers[-1], tolerance, 64)

    def error(basis):
        phases = basis.weights(dopplers).T @ basis.windows.reshape(basis.n_nodes, -1)
        return np.abs(phases - np.exp(2j * np.pi * np.outer(dopplers, timing.times) / 8)).max()

    assert error(basis) <= tolerance
    if 0 < spread < 1:
        assert error(basis._replace(n_nodes=basis.n_nodes - 1)) > tolerance / 2


@pytest.mark.parametrize(("spread", "centre", "n_terms"), [(0, 0, 1), (0.01, -2.6, 8), (3, 0, 24)])
@pytest.mark.parametrize(
    "link",
    [
        Link(OFDM(**GRID)),
        Link(small(2.37, 8, 3), BandLimitedChannel(0.25)),
        Link(AFDM, CyclicChannel("positive")),
        Link(AFDM, rx_array=LinearArray(2), tx_array=LinearArray(3)),
        Link(AFDM, CyclicChannel(), tx_array=LinearArray(2), precoder=[1, 1j]),
    ],
)
def test_the_bank_and_the_simulated_echo_are_the_dense_channel(link, spread, centre, n_terms):
    model = model_of(link)
    coords, gains = many_paths(link, spread, centre)
    angles = np.arcsin(coords[:, 2]) if model.spatial else np.zeros(len(coords))
    paths = zip(gains, coords[:, 0], coords[:, 1], angles, strict=True)
    wanted = sum(gain * dense.array_matrix(link, *place) for gain, *place in paths)
    operator = DataOperator(model, coords, gains, np.ones(model.sent_size))
    assert len(operator.bank.windows) == n_terms
    for found in (*matrix_of(operator), model.matrices(coords[None], gains[None])[0]):
        assert_allclose(found, wanted, atol=1e-11)
    for found in matrix_of(DataOperator(model, coords, gains, np.ones(model.sent_size), 1e-4)):
        assert np.abs(found - wanted).max() < 1e-4 * np.abs(gains).sum()


def test_each_frame_may_have_its_own_dopplers_and_gains():
    link = Link(AFDM)
    coords = np.stack([many_paths(link, 0.02, seed=seed)[0] for seed in range(3)])
    coords[..., 0] = coords[0, :, 0]
    gains = complex_normal(rng(), (3, 24))
    symbols = complex_normal(rng(1), (3, 24))
    echoes = model_of(link).echoes(symbols)
    for frame, found in enumerate(echoes.restore(echoes.superpose(coords, gains))):
        wanted = np.tensordot(gains[frame], [dense.matrix(link, *coord) for coord in coords[frame]], 1)
        assert_allclose(found, wanted @ symbols[frame], atol=1e-11)


@pytest.mark.parametrize(("kappa", "spread", "centre"), [(3, 0.05, 0), (2, 0.01, 0.15), (200, 0.5, 0)])
def test_a_carrier_moves_the_filters_with_the_paths(kappa, spread, centre):
    link = Link(AFDM, carrier=kappa * AFDM.sample_rate)
    coords, gains = many_paths(link, spread, centre)
    units = [1 / AFDM.sample_rate, AFDM.subcarrier_spacing]
    targets = [Target(*(coord * units), gain) for coord, gain in zip(coords, gains, strict=True)]
    operator = DataOperator(model_of(link), coords, gains, np.ones(24))
    assert operator.bank is not None
    for found in matrix_of(operator):
        assert_allclose(found, sum(dense.space_matrix(link, target) for target in targets), atol=1e-11)


@pytest.mark.parametrize(
    "waveform",
    [OTFS(**GRID), OTFS(**GRID, prefix_per="frame"), Hadamard(**GRID), FBMC(**GRID | {"prefix_length": 0})],
    ids=label,
)
def test_any_waveform_agrees_with_the_sum_of_its_paths(waveform):
    link = Link(waveform)
    coords, gains = many_paths(link, 0.02)
    model = model_of(link)
    by_path = model_of(Link(waveform, ResponseOnly(BandLimitedChannel())))
    operator = DataOperator(model, coords, gains, np.ones(24))
    symbols = complex_normal(rng(), (2, 24))
    found = model.basis.restore(operator.forward(symbols, operator.weights))
    assert len(operator.bank.windows) < 24
    assert_allclose(found, by_path.forward(symbols, coords, operator.weights), atol=1e-11)


@pytest.mark.parametrize(
    ("link", "filled"),
    [
        (Link(small(2.37, 8, 2)), 0.7),
        (Link(AFDM, CyclicChannel(), rx_array=LinearArray(2), tx_array=LinearArray(2)), 0.7),
        (Link(OTFS(**GRID), CyclicChannel()), 1),
        (Link(OTFS(**GRID, prefix_per="frame")), 1),
    ],
)
def test_the_block_preconditioner_inverts_the_diagonal_blocks(link, filled):
    model = model_of(link)
    powers = np.ones(model.sent_size)
    if filled < 1:
        powers = rng().uniform(0.1, 2, model.sent_size) * (rng(1).random(model.sent_size) < filled)
    operator = DataOperator(model, *many_paths(link, 1, count=3), powers)
    identity = np.eye(model.sent_size, dtype=complex)
    inner = operator.adjoint(operator.apply(identity)) + 0.01 * identity
    if filled < 1:  # each block has its own symbols, and the coupling between blocks is left out
        blocks = np.arange(model.sent_size) // 8 % link.waveform.n_symbols
        inner *= blocks[:, None] == blocks
    assert_allclose(operator.block_preconditioner(0.01)(inner), identity, atol=1e-9)


def test_a_high_snr_and_a_high_doppler_take_few_steps(monkeypatch):
    link = Link(small(size=64, count=4))
    operator = DataOperator(model_of(link), *many_paths(link, 2, count=6), np.ones(256))
    vectors = complex_normal(rng(), (1, 1, 256))
    matrix = operator.apply(np.eye(256, dtype=complex)).T
    wanted = np.linalg.solve(matrix @ matrix.conj().T + 1e-4 * np.eye(256), vectors[0, 0])
    found = Iterative(operator, 1e-4, limit=60).metric(vectors)
    assert found[0, 0] == pytest.approx(np.vdot(vectors, wanted), rel=1e-4)
    monkeypatch.setattr(DataOperator, "steps_before_blocks", np.inf)
    with pytest.raises(SlowConvergenceError):
        Iterative(operator, 1e-4, limit=120).metric(vectors)


@pytest.mark.parametrize("ends", [["rx_array"], ["tx_array"], ["rx_array", "tx_array"]])
def test_arrays_that_squint_are_a_bank_of_filters_too(ends):
    link = Link(AFDM, carrier=3 * AFDM.sample_rate, **{end: LinearArray(3) for end in ends})
    coords, gains = many_paths(link, 0.05, count=4)
    model = model_of(link)
    places = model.units.to_si(coords)
    targets = [Target(d, v, gain, angle=angle) for (d, v, angle), gain in zip(places, gains, strict=True)]
    bank = DataOperator(model, coords, gains, np.ones(model.sent_size)).as_filters
    found = model.basis.restore(bank.apply(np.eye(model.sent_size, dtype=complex))).T
    assert_allclose(found, sum(dense.space_matrix(link, target) for target in targets), atol=1e-6)
