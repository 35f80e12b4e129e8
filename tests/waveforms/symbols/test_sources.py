import numpy as np
import pytest
from numpy.testing import assert_allclose

from waveforms import PSK, QAM, Allocation, Constant, Gaussian, Pilot

from common import rng

SOURCES = [
    PSK(2),
    PSK(8),
    QAM(64),
    Gaussian(),
    Constant(),
    Pilot(3),
    Pilot(1, symbol=1),
    Allocation(QAM(), power=[1, 2, 3, 4], nulls=[-1]),
]


@pytest.mark.parametrize("source", SOURCES, ids=repr)
def test_draws_have_the_stated_moments_and_unit_power(source):
    drawn = source.draw(rng(), (40_000, 2, 4))
    mean, variance = source.moments((2, 4))
    assert_allclose(drawn.mean(axis=0), mean, atol=0.03)
    assert_allclose(drawn.var(axis=0), variance, rtol=0.03, atol=1e-9)
    assert np.mean(np.abs(mean) ** 2 + variance) == pytest.approx(1)


@pytest.mark.parametrize("source", [PSK(4), PSK(16), QAM(16), QAM(256)], ids=repr)
def test_nearest_points_differ_in_one_bit(source):
    distances = np.abs(source.points[:, None] - source.points) + 9 * np.eye(source.order)
    assert {int(i ^ j).bit_count() for i, j in np.argwhere(distances < distances.min() + 1e-9)} == {1}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PSK(3), "order=3 is not a power of two"),
        (lambda: QAM(32), "order=32 is not a square"),
        (lambda: Pilot(4), "index=4 is out of range"),
        (lambda: Allocation(power=[1, 2]), "power has 2 entries"),
        (lambda: Allocation(power=[-3, 0, 0, 0]), "not decibels"),
        (lambda: Allocation(nulls=range(4)), "leave nothing to send"),
        (lambda: Allocation(nulls=[7]), "nulls=7 is out of range"),
    ],
)
def test_bad_sources(make, message):
    with pytest.raises(ValueError, match=message):
        make().draw(rng(), (1, 1, 4))
