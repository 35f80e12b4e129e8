import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from waveforms import FBMC, GFDM, OFDM, CyclicChannel, LinearArray, LinearWaveform, Link, PulseShaped
from waveforms._core import (
    DataOperator,
    Factored,
    Iterative,
    SlowConvergenceError,
    complex_normal,
    log_det,
    model_of,
)

from common import CHANNELS, Hadamard, ResponseOnly, family, label, rng, small

GRID = {"n_subcarriers": 8, "n_symbols": 3, "sample_rate": 1e6}
POSITIONS = np.array([[1.31, -0.4, 0.3], [0.2, 0.7, -0.6]])


@attrs.frozen
class Padded(LinearWaveform):
    def transmit(self, grid):
        return np.concatenate([grid, grid[..., :2] / 2], axis=-1).reshape(*grid.shape[:-2], -1)


@attrs.frozen
class Louder(GFDM):
    """The adjoint that it inherits is no longer its own."""

    def transmit(self, grid):
        return super().transmit(grid * np.linspace(1, 2, self.n_subcarriers))


@attrs.frozen
class Mirrored(Hadamard):
    def prefix(self, blocks):
        return blocks[..., : self.prefix_length][..., ::-1]


TWO = small(size=8, count=2)
FAST = [
    *(Link(TWO, channel) for channel in CHANNELS[:7]),
    *map(Link, family(8, 3)),
    *(Link(each, CyclicChannel()) for each in family(8, 3)[1:]),
    *map(Link, [small(2.37, 8), GFDM(**GRID, prefix_length=2), FBMC(**GRID), PulseShaped(TWO)]),
    Link(TWO, rx_array=LinearArray(3)),
    Link(TWO, CyclicChannel(ici=False), rx_array=LinearArray(2), tx_array=LinearArray(3)),
    Link(TWO, tx_array=LinearArray(2), precoder=[1, 1j]),
    Link(TWO, accelerating=True),
]
DENSE = [
    *(Link(TWO, channel) for channel in [*CHANNELS[7:], ResponseOnly()]),
    *map(Link, [Padded(**GRID), Louder(**GRID), Mirrored(**GRID, prefix_length=2)]),
    Link(TWO, ResponseOnly(), rx_array=LinearArray(2)),
    Link(TWO, ResponseOnly(), accelerating=True),
]


@pytest.mark.parametrize(
    ("link", "fast"), [(each, True) for each in FAST] + [(each, False) for each in DENSE], ids=label
)
def test_the_dot_test_of_the_echo_and_of_every_derivative(link, fast):
    model = model_of(link)
    positions = POSITIONS[:, : len(model.units.cell)]
    x = complex_normal(rng(model.sent_size), (2, model.sent_size))
    y = complex_normal(rng(model.size + 1), (2, model.size + 1))
    assert model.has_adjoint == fast
    for shape in ((1, 2, 1), (2, 2, 1), (2, 2, 1 + len(model.units.cell))):
        weights = complex_normal(rng(1), shape)
        rows = model.echoes(x).jacobians(positions[None])[:, :, : shape[2]]
        echo = (weights[..., None] * rows).sum(axis=(1, 2))
        assert_allclose(model.forward(x, positions, weights), echo, atol=1e-9)
        back = model.adjoint(y[:, 1:], positions, weights)
        assert_allclose((back.conj() * x).sum(axis=1), (y[:, 1:].conj() * echo).sum(axis=1), rtol=1e-8)


def operator_and_columns(link, seed, filled=0.7):
    model, draw = model_of(link), rng(seed)
    power = draw.uniform(0.01, 2, model.sent_size) * (draw.random(model.sent_size) < filled)
    power[0] = 1
    operator = DataOperator(model, POSITIONS[:, : len(model.units.cell)], np.array([1, 0.9j]), power)
    return operator, operator.apply(np.eye(model.sent_size, dtype=complex))


@given(
    link=st.sampled_from([each for each in FAST if not isinstance(each.waveform, FBMC)]),
    noise=st.sampled_from([1e-9, 1e-3, 1, 1e4]),
    filled=st.sampled_from([0.1, 0.7, 1]),
    seed=st.integers(0, 99),
)
def test_both_solvers_against_a_decomposition(link, noise, filled, seed):
    operator, columns = operator_and_columns(link, seed, filled)
    vectors = complex_normal(rng(seed), (1, 3, operator.size))
    vectors[0, 2] = vectors[0, 0] + 1e-4 * vectors[0, 2]
    left, values, _ = np.linalg.svd(columns.T)
    variances = np.pad(values, (0, len(left) - len(values))) ** 2 + noise
    mix = np.array([[1, 0, 0], [0, 1, 0], [-1e4, 0, 1e4]])  # the last row magnifies the small difference
    white = mix @ vectors[0] @ left.conj() / np.sqrt(variances)
    factored = Factored(columns[None, operator.used], noise)
    assert factored.log_det == pytest.approx(np.log(variances).sum(), abs=1e-4)
    for covariance in (factored, Iterative(operator, noise)):
        energies = np.diag(mix @ covariance.metric(vectors) @ mix.T).real
        assert_allclose(energies, np.sum(abs(white) ** 2, axis=1), rtol=1e-3)


def test_the_log_determinant_and_the_shares():
    operator, columns = operator_and_columns(Link(small(size=64, count=4)), 0)
    noise, factored = np.array([0.1, 1e-6]), Factored(columns[None, operator.used], 0.1)
    values, axes = np.linalg.eigh(columns.conj() @ columns.T)
    (probe,) = operator.probes(rng(), 1)
    wanted = np.log1p(np.maximum(values, 0) / noise[:, None]) @ abs(axes.conj().T @ probe) ** 2
    assert_allclose(log_det(operator, probe, noise), wanted, rtol=1e-3)
    exact = factored.shares()[0]
    error = Iterative(operator, 0.1).shares()[0, operator.used] - exact
    assert np.mean(error**2) < 3e-3 * exact.mean() * (1 - exact.mean())


def test_a_batch_of_covariances_and_a_solve_from_a_guess():
    operator, columns = operator_and_columns(Link(small(size=32)), 0)
    vectors = complex_normal(rng(), (2, 1, 3, operator.size))
    noise = np.array([0.1, 3.0])
    batch = Factored(np.array([columns, 2 * columns])[:, None], noise)
    covariances = [1, 4] * (columns.T @ columns.conj())[..., None] + noise * np.eye(operator.size)[..., None]
    for k, covariance in enumerate(np.moveaxis(covariances, 2, 0)):
        rows = vectors[k, 0]
        assert_allclose(batch.metric(vectors)[k], rows.conj() @ np.linalg.solve(covariance, rows.T))
        assert batch.log_det[k] == pytest.approx(np.linalg.slogdet(covariance)[1])
    exact = batch.split(vectors)[0][0]
    assert_allclose(Iterative(operator, 0.1, limit=0).split(vectors[0], exact)[0], exact)
    assert_allclose(Iterative(operator, 0.1).roughly(1e-14).split(vectors[0], -exact)[0], exact, atol=1e-6)


def test_the_preconditioner_undoes_deep_fades():
    model = model_of(Link(OFDM(n_subcarriers=256, sample_rate=1, prefix_length=9), CyclicChannel()))
    operator = DataOperator(model, np.array([[0, 0], [8.3, 0]]), np.array([1, 0.999]), np.ones(256))
    vectors = complex_normal(rng(), (1, 1, 256))
    data, left = Iterative(operator, 1e-6, limit=2).split(vectors)
    assert_allclose(operator.adjoint(left[0]), 1e-6 * data[0], atol=1e-9)
    operator.preconditioner = lambda noise: np.copy
    with pytest.raises(SlowConvergenceError, match="did not converge in 20 steps"):
        Iterative(operator, 1e-6, limit=20).split(vectors)
