"""The designed precoder against reference values, a closed form, a direct search and maximum likelihood."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from bounds import crb, fisher_information
from estimators import SearchWindow
from scenarios import design_precoder, precoder_curve
from waveforms import AFDM, OFDM, CyclicChannel, LinearArray, Link, PlanarArray, Target, UniformTargets

pytest.importorskip("cvxpy")
pytestmark = pytest.mark.usefixtures("no_ziv_zakai")

LONG = OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4)
SHORT = OFDM(n_subcarriers=8, sample_rate=1e6, prefix_length=2)
TARGET = Target(delay=1e-6, angle=0.35)
THREE_USERS = [-0.7, -0.2, 0.45]


def reference_design(n_rx, angles, sinr_db, targets=TARGET, **options):
    link = Link(LONG, CyclicChannel(), tx_array=LinearArray(16), rx_array=LinearArray(n_rx))
    users = link.tx_array.steering(angles)
    return design_precoder(
        link, targets, snr_db=0, users=users, user_snr_db=20, min_sinr_db=sinr_db, **options
    )


def sinrs_db(users, precoder, noise):
    heard = np.abs(users @ precoder) ** 2
    signal = np.diag(heard)
    return 10 * np.log10(signal / (heard.sum(axis=1) - signal + noise))


@pytest.mark.parametrize(
    ("n_rx", "angles", "sinr_db", "targets", "designed_mrad", "equal_mrad"),
    [
        (20, [-0.2], 30, TARGET, 0.434912, 0.907181),
        (20, THREE_USERS, 10, TARGET, 0.292325, 0.907181),
        (20, THREE_USERS, 20, TARGET, 0.309985, 0.907181),
        (20, THREE_USERS, 10, [TARGET, Target(1e-6, gain=0.7j)], [0.42720, 0.49807], [0.907297, 1.217557]),
        (8, [-0.2], 10, TARGET, 0.588341, 2.057024),
    ],
)
def test_reference_values(n_rx, angles, sinr_db, targets, designed_mrad, equal_mrad):
    design = reference_design(n_rx, angles, sinr_db, targets)
    assert_allclose(1e3 * design.bound.angle_std, designed_mrad, rtol=2e-5)
    assert_allclose([1e3 * row.crb for row in design.rows if row.precoder == "equal power"], equal_mrad, 2e-6)
    assert np.linalg.norm(design.precoder) == pytest.approx(1)
    assert_allclose(design.sinr_db, sinrs_db(LinearArray(16).steering(angles), design.precoder, 0.01))
    assert design.sinr_db.min() >= sinr_db
    assert design.gain_db.min() >= 0
    assert_allclose(design.bound.angle_std, crb(design.link, targets, snr_db=0).angle_std, rtol=1e-9)
    assert design.root_crbs["designed"] < design.root_crbs["zero forcing"]
    assert not design.notes


@pytest.mark.parametrize("sinr_db", [0, 25, 31.5])
def test_one_user_gets_the_closed_form_beam(sinr_db):
    """Liu et al., 2022: just enough power along the user's channel, and the rest towards the target."""
    design = reference_design(20, [-0.2], sinr_db)
    to_user, to_target = LinearArray(16).steering([-0.2, 0.35]).conj() / 4
    overlap = np.vdot(to_user, to_target)
    across = (to_target - overlap * to_user) / np.sqrt(1 - abs(overlap) ** 2)
    share = max(10 ** (sinr_db / 10) * 0.01 / 16, abs(overlap) ** 2)
    beam = np.sqrt(share) * overlap / abs(overlap) * to_user + np.sqrt(1 - share) * across
    expected = crb(attrs.evolve(design.link, precoder=beam), TARGET, snr_db=0).angle_std
    assert design.bound.angle_std == pytest.approx(expected, rel=1e-5)


def test_ml_attains_the_bound_with_the_floor_and_not_without():
    lit = reference_design(8, [-0.2], 10, trials=100)
    assert lit.rows[0].rmse_low < lit.rows[0].crb < lit.rows[0].rmse_high
    assert "In 100 trials" in str(lit)

    dark = reference_design(8, [-0.2], 10, min_gain_db=None, trials=8)
    assert dark.bound.angle_std == pytest.approx(0.574e-3, rel=1e-3)
    assert dark.gain_db[0] < -40
    assert dark.rows[0].rmse > 100 * dark.rows[0].crb
    assert "ML will not attain this bound" in str(dark)


def test_spread_power_lets_ml_attain_the_bound_of_a_bistatic_link():
    array = LinearArray(6)
    link = Link(LONG, CyclicChannel(), tx_array=array, rx_array=LinearArray(3), bistatic=True)
    target = attrs.evolve(TARGET, departure=0.1)
    request = {
        "snr_db": 15,
        "users": array.steering(-0.7),
        "user_snr_db": 20,
        "min_sinr_db": 10,
        "trials": 60,
    }
    plain = design_precoder(link, target, **request, min_gain_db=None)
    assert plain.rows[1].rmse > 10 * plain.rows[1].crb
    assert "confuses target 0 with departure" in plain.notes[0]

    design = design_precoder(link, target, **request)
    assert design.rows[1].parameter == "departure"
    assert design.rows[1].rmse_low < 1.05 * design.rows[1].crb
    assert design.root_crbs["designed"] < 1.02 * plain.root_crbs["designed"]
    assert design.sinr_db[0] >= 10
    (note,) = design.notes
    assert "of the power is spread" in note


def searched_optimum(link, target, users, noise, sinr_db, weights):
    """The least weighted sum of CRBs at 40 dB by a direct search over every element's weights."""
    n_elements = link.tx_array.n_elements
    equal = fisher_information(link, target, snr_db=40)
    whitener = np.linalg.inv(np.linalg.cholesky(equal.matrix))

    # The information of n² random beams fixes the linear function of the covariance.
    beams = np.random.default_rng(0).standard_normal((n_elements**2, n_elements, 2)) @ [1, 1j]
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    probes = [
        fisher_information(attrs.evolve(link, precoder=beam), target, snr_db=40).matrix for beam in beams
    ]
    outer = np.einsum("ka,kb->kab", beams, beams.conj()).reshape(len(beams), -1)
    linear = np.linalg.solve(outer, (whitener @ probes @ whitener.T).reshape(len(beams), -1)).T

    columns = whitener * np.sqrt([weights.get(name, 0) for name in equal.parameters])

    def precoder(x):
        return x.view(complex).reshape(n_elements, -1) / np.linalg.norm(x)

    def log_cost(x):
        covariance = precoder(x) @ precoder(x).conj().T
        information = (linear @ covariance.ravel()).real.reshape(equal.matrix.shape)
        return np.log(np.trace(columns.T @ np.linalg.solve(information, columns)))

    serves = {"type": "ineq", "fun": lambda x: sinrs_db(users, precoder(x), noise) - sinr_db}
    start = np.random.default_rng(0).standard_normal(2 * n_elements * (len(users) + 2))
    found = minimize(log_cost, start, method="SLSQP", constraints=serves, tol=1e-8, options={"maxiter": 500})
    return np.exp(found.fun)


FIVE = {"tx_array": LinearArray(5), "rx_array": LinearArray(6)}
PANELS = {"tx_array": PlanarArray(rows=2, columns=3), "rx_array": PlanarArray(rows=3, columns=4)}
CHIRPS = AFDM(n_subcarriers=8, sample_rate=1e6, prefix_length=2, c1=3 / 16)


@pytest.mark.filterwarnings("ignore::bounds.UnidentifiableWarning")
@pytest.mark.parametrize(
    ("link", "further", "weights"),
    [
        (Link(CHIRPS, **FIVE), {}, {"angle": 1, "delay": 1e12}),
        (Link(SHORT, CyclicChannel(), **PANELS), {"elevation": 0.2}, {"angle": 1, "elevation": 2}),
        (
            Link(SHORT, CyclicChannel(), **FIVE, bistatic=True),
            {"departure": 0.1},
            {"angle": 1, "departure": 1},
        ),
        (Link(SHORT, **FIVE, carrier=3e9, near_field=True), {"distance": 0.5}, {"distance": 1}),
    ],
    ids=["AFDM", "panels", "bistatic", "near field"],
)
def test_the_subspace_holds_the_optimum_over_all_elements(link, further, weights):
    target = attrs.evolve(TARGET, **further)
    users = np.random.default_rng(1).standard_normal((1, link.tx_array.n_elements, 2)) @ [1, 1j]
    request = {"users": users, "user_snr_db": 10, "min_sinr_db": 15, "min_gain_db": None}
    design = design_precoder(link, target, snr_db=40, **request, weights=weights)
    cost = sum(weight * getattr(design.bound, f"{name}_std") ** 2 for name, weight in weights.items())
    assert cost == pytest.approx(searched_optimum(link, target, users, 0.1, 15, weights), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_random_requests_are_met_up_to_the_highest_sinr_that_the_error_names(seed):
    rng = np.random.default_rng(seed)
    n_elements, n_users = rng.choice([3, 8, 64]), rng.integers(1, 5)
    link = Link(SHORT, CyclicChannel(), tx_array=LinearArray(n_elements), rx_array=LinearArray(6))
    users = rng.standard_normal((n_users, n_elements, 2)) @ [1, 1j] * 10 ** rng.uniform(-6, -5, (n_users, 1))
    target = Target(0.5e-6, angle=rng.uniform(-1, 1))
    request = {"snr_db": 30, "users": users, "user_snr_db": rng.uniform(110, 150)}
    with pytest.raises(ValueError, match="highest common SINR within reach") as error:
        design_precoder(link, target, **request, min_sinr_db=80)
    reach_db = float(str(error.value).partition(" is ")[2].partition(" dB")[0])
    wanted_db = reach_db - np.r_[0, rng.uniform(0, 20, n_users - 1)] * (seed % 2)
    design = design_precoder(link, target, **request, min_sinr_db=wanted_db)
    assert np.all(sinrs_db(users, design.precoder, 10 ** (-request["user_snr_db"] / 10)) >= wanted_db)
    assert np.linalg.norm(link.tx_array.steering(target.angle) @ design.precoder) ** 2 >= 1 - 1e-5


def test_the_highest_sinr_of_orthogonal_users_is_an_equal_share_of_the_power():
    link = Link(SHORT, CyclicChannel(), tx_array=LinearArray(4), rx_array=LinearArray(6))
    curve = precoder_curve(
        link,
        TARGET,
        snr_db=20,
        users=np.eye(4)[:2],
        user_snr_db=20,
        sinrs_db=[16.9, 5, 17.1],
        min_gain_db=None,
        trials=0,
    )
    assert "within reach is 16.98 dB, so there is no point at 17.1 dB" in curve.notes[0]  # 100/2 is 16.99 dB
    low, high = curve.select(precoder="designed").column("crb")
    assert low < high
    assert [design.min_sinr_db[0] for design in curve.designs] == [5, 16.9]


def test_sensing_alone_in_a_band_that_squints():
    link = Link(SHORT, **FIVE, carrier=2e6, wave_speed=1500)
    target = Target(0.5e-6, angle=0.9)
    design = design_precoder(link, target, snr_db=20)
    assert design.sinr_db.shape == (0,)
    narrow = design_precoder(Link(SHORT, **FIVE), target, snr_db=20)
    assert design.bound.angle_std < 0.999 * crb(narrow.on(link), target, snr_db=20).angle_std


def test_a_random_scene_is_lit_everywhere_and_judged_on_fresh_draws(monkeypatch):
    monkeypatch.setattr("scenarios._precoding.problem._DESIGN_DRAWS", 16)
    monkeypatch.setattr("scenarios._precoding.problem._FRESH_DRAWS", 32)
    link = Link(SHORT, CyclicChannel(), tx_array=LinearArray(8), rx_array=LinearArray(8))
    scene = UniformTargets(SearchWindow(delay=(1e-6, 1e-6), doppler=(0, 0), angle=(0.1, 0.6)))
    request = {"snr_db": 20, "users": link.tx_array.steering(-0.5), "user_snr_db": 20, "min_sinr_db": 20}
    design = design_precoder(link, scene, **request)
    assert "32 fresh draws" in str(design)
    assert design.bound.angle_std.shape == (32, 1)

    def root_mean_crb(beams):
        angles = 0.1 + 0.5 * (np.arange(20) + 0.5) / 20
        return np.sqrt(np.mean([crb(beams, Target(1e-6, angle=a), snr_db=20).angle_std ** 2 for a in angles]))

    assert design.root_crbs["designed"] == pytest.approx(root_mean_crb(design.link), rel=0.02)
    assert design.root_crbs["designed"] < root_mean_crb(design_precoder(link, TARGET, **request).link)
    gains = np.linalg.norm(link.tx_array.steering(np.linspace(0.1, 0.6, 500)) @ design.precoder, axis=1) ** 2
    assert gains.min() >= 1 - 1e-5


def test_a_weight_for_one_target_favours_it():
    link = Link(SHORT, CyclicChannel(), **FIVE)
    targets = [TARGET, Target(1e-6, angle=-0.6)]
    even = design_precoder(link, targets, snr_db=20).bound.angle_std
    tilted = design_precoder(link, targets, snr_db=20, weights={"angle[1]": 9, "angle": 1}).bound.angle_std
    assert tilted[1] < even[1]
    assert tilted[0] > even[0]
