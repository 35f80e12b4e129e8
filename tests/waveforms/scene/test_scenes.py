import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import exp1

from bounds import achievable_rate, crb
from waveforms import OFDM, CyclicChannel, LinearArray, Link, Multipath, Scene, Target, UniformTargets
from waveforms._core import Sampler

from common import at, close, rng, small, window

PLANE = ("delay", "doppler")
FLAT = Link(OFDM(n_subcarriers=2, sample_rate=1e6), CyclicChannel())


def draws(scene, count=40000):
    return Sampler(scene).first(PLANE, count)


@pytest.mark.parametrize(
    ("name", "count", "spread"),
    list(
        zip(
            ("EPA", "eva", "ETU", "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E"),
            (7, 9, 9, 23, 23, 24, 14, 15),
            (43.1292, 356.6523, 990.9376, 100.01, 100, 100, 99.37, 100.02),
            strict=True,
        )
    ),
)
def test_profiles_have_the_standards_spreads(name, count, spread):
    paths = Multipath.profile(name, max_doppler=10, delay_spread=1e-7 if "-" in name else None)
    direct = [] if paths.rice_factor_db is None else [10 ** (paths.rice_factor_db / 10) * sum(paths.powers)]
    delays = [target.delay * 1e9 for target in paths.draw(rng())]
    assert len(delays) == count
    assert np.sqrt(np.cov(delays, aweights=[*direct, *paths.powers], ddof=0)) == close(spread, 6e-5)


def test_paths_have_their_powers_and_jakes_dopplers_about_the_common_one():
    drawn = draws(Multipath([0, 1e-6, 3e-6], 100, [6, 3, 1], doppler=500))
    assert_allclose(np.mean(abs(drawn.gains) ** 2, axis=0), [0.6, 0.3, 0.1], 0.02)
    assert_allclose(np.mean(abs(drawn.gains) ** 4, axis=0), [0.72, 0.18, 0.02], 0.05)
    dopplers = drawn.places[..., 1]
    assert_allclose([dopplers.mean(), dopplers.std(), dopplers.max()], [500, 100 / 2**0.5, 600], 0.01)
    assert abs(np.corrcoef(drawn.gains[:, 0].real, dopplers[:, 0])[0, 1]) < 0.02
    assert (drawn.reference == 1).all()


def test_a_line_of_sight_is_steady_and_a_profile_keeps_its_spread_with_it():
    drawn = draws(Multipath.profile("TDL-D", delay_spread=1e-7, max_doppler=100, rice_factor_db=3))
    powers = np.mean(abs(drawn.gains) ** 2, axis=0)
    k = 10**0.3
    assert_allclose(abs(drawn.gains[:, 0]) ** 2, k / (1 + k))
    assert_allclose(drawn.places[:, 0], [[0, 70]] * 40000)
    assert (powers.sum(), np.cov(drawn.places[0, :, 0], aweights=powers, ddof=0) ** 0.5) == close(
        (1, 1e-7), 0.01
    )
    assert len(Multipath([0, 1e-6], rice_factor_db=3).draw(rng())) == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Multipath(np.zeros(10**6)), "past the limit of 4,096"),
        (lambda: Multipath.profile("TDL-F"), "'TDL-F' is unknown; pass one of 'EPA'"),
        (lambda: Multipath.profile("TDL-A"), "delay_spread=None does not fit TDL-A"),
        (lambda: Multipath.profile("EPA", delay_spread=1e-7), "leave it out"),
        (lambda: Multipath([0], los_doppler=5), "pass rice_factor_db"),
        (lambda: UniformTargets(window((0, 1), (0, 1)), separation=-1), "separation=-1 is out of range"),
        (
            lambda: UniformTargets(window((0, 1), (0, 1)), separation=1).draw(rng()),
            "resolution=link.resolution",
        ),
        (
            lambda: achievable_rate(
                Link(small()),
                UniformTargets(window((0, 0.9), (0, 0.9), small()), [1, 1], separation=1),
                snr_db=0,
            ),
            "too little room",
        ),
        (lambda: achievable_rate(FLAT, Multipath(np.zeros(65)), snr_db=0), "past the limit of 64"),
        (lambda: achievable_rate(FLAT, Multipath([1e-6]), snr_db=0), "paths delay=1e-06 s"),
        (lambda: crb(FLAT, Multipath([0]), snr_db=0), r"is random; pass one draw"),
    ],
)
def test_bad_scenes(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@given(st.integers(2, 4), st.floats(0.1, 1.2), st.sampled_from([1, 3]), st.booleans())
def test_separated_targets_are_apart_on_every_link(count, separation, rows, plain):
    links = [Link(small(count=rows), rx_array=LinearArray(4))] + [Link(small())] * plain
    box = attrs.evolve(window((0, 3), (-2, 2), small()), angle=(-1, 1))
    sampler = Sampler.of(UniformTargets(box, [1] * count, separation=separation), links)
    places = sampler.first((*PLANE, "angle"), 50).places
    for link in links:
        cells = (
            np.dstack([places[..., :2], np.sin(places[..., 2])])[..., : len(link.resolution)]
            / link.resolution
        )
        apart = abs(cells[:, None] - cells[:, :, None]).max(axis=3) + np.diag([np.inf] * count)
        assert apart.min() >= separation
    assert not plain or np.array_equal(sampler.first(PLANE, 50).places, places[..., :2])


def test_all_separated_scenes_are_equally_likely():
    """Two points on a line of 3, at least 1 apart: the lower is 2·Beta(1, 2), and either may be it."""
    scene = UniformTargets(
        window((0, 3), (0, 0)), [1, 1], separation=1, resolution=Link(small(size=128)).resolution
    )
    delays = draws(attrs.evolve(scene, window=window((0, 3), (0, 0), small()))).places[..., 0] * 2e6
    assert (delays.min(axis=1).mean(), delays[:, 0].mean()) == close((2 / 3, 1.5), 0.015)


def rayleigh_capacity(snr_db):
    inverse = 10 ** (-np.asarray(snr_db) / 10)
    return np.exp(inverse) * exp1(inverse) / np.log(2)


@pytest.mark.parametrize("paths", [Multipath([0]), Multipath([0, 0], powers=[1, 5])])
def test_the_mean_rate_is_the_ergodic_capacity(paths):
    rates = achievable_rate(FLAT, paths, snr_db=[10, 20], seed=2)
    assert_allclose(rates, rayleigh_capacity([10, 20]), 0.01)


def test_unequal_path_powers_count_in_the_rate():
    """On two tones the paths add and subtract, so LMMSE across them loses less when one dominates."""
    link = Link(small(wraps=1, size=2, prefix=1), CyclicChannel())
    paths = Multipath([0, 5e-7], powers=[50, 1])
    gains = np.sqrt([50 / 102, 1 / 102]) * (rng().normal(size=(10**5, 2, 2)) @ [1, 1j])
    matrices = np.tensordot(gains, [link.matrix(Target(delay)) for delay in paths.delays], 1)
    errors = np.linalg.inv(np.eye(2) + 100 * matrices.conj().swapaxes(1, 2) @ matrices)
    wanted = -np.log2(np.einsum("fii->fi", errors).real).sum(axis=1).mean() / 3
    rate = achievable_rate(link, paths, snr_db=20, receiver="lmmse")
    assert rate == close(wanted, 0.01)
    assert rate != close(achievable_rate(link, Multipath(paths.delays), snr_db=20, receiver="lmmse"), 0.03)


def test_a_users_scene_states_what_the_snr_is_of():
    def two_levels(rng):
        return Target(0, 0, rng.choice([0.9, 1.1]))

    class Mine(Scene):
        snr_reference = 2

        def draw(self, rng):
            return two_levels(rng)

    wanted = np.log2(1 + 100 * np.array([0.81, 1.21]) / 4).mean()
    assert achievable_rate(FLAT, Mine(), snr_db=20) == close(wanted, 0.01)
    assert achievable_rate(FLAT, two_levels, snr_db=20, snr_reference=2) == achievable_rate(
        FLAT, Mine(), snr_db=20
    )
    with pytest.warns(UserWarning, match="the noise follows it"):
        assert achievable_rate(FLAT, two_levels, snr_db=20) == close(np.log2(101), 1e-9)


def test_a_subclasss_own_draw_is_used():
    class Still(Multipath):
        def draw(self, rng):
            return at(0, 0, 2)

    assert achievable_rate(FLAT, Still([0]), snr_db=0) == close(np.log2(5), 1e-9)
