"""Cases that are correct only with the search's margins, or cheap only with its shortcuts."""

import attrs
import numpy as np
import pytest
from search_cases import misses, random_case, shortfalls

from bounds import crb
from estimators import AmbiguityWarning, MaximumLikelihood, PilotAidedML, SearchWindow
from estimators._core import SnrCurve, estimate_curve
from estimators._ml.unitary import Unitary
from estimators._search import climb
from estimators._search.grid import Grid
from estimators._search.likelihood import fit_gains
from estimators._search.newton import Local, Objective, ascend
from estimators._search.search import Search
from waveforms import (
    AFDM,
    OFDM,
    Allocation,
    BandLimitedChannel,
    ChirpChannel,
    CyclicChannel,
    LinearArray,
    LinearChirp,
    Link,
    PilotFrame,
    Target,
)
from waveforms._core import complex_normal, energy, model_of, power

from common import rng

pytestmark = pytest.mark.filterwarnings("ignore::estimators.AmbiguityWarning")


@pytest.fixture
def evaluations(monkeypatch):
    """Record the number of points in each evaluation of a likelihood by a climb."""
    counts = []

    def counted(goal, *rest):
        def evaluate(frames, points):
            counts.append(len(frames))
            return goal.evaluate(frames, points)

        return ascend(attrs.evolve(goal, evaluate=evaluate), *rest)

    monkeypatch.setattr(climb, "ascend", counted)
    return counts


def lower_peaks(link, source, window, seed, frames=150):
    """Count the estimates of one target that are below the truth, or below a four times finer grid."""
    model = model_of(link)
    draw = rng(seed)
    box = model.units.box(window)
    x = model.streams.draw(draw, frames, source)
    echoes = model.echoes(x)
    truth = draw.uniform(box[0], box[1], (frames, box.shape[1]))
    noise_levels = draw.choice([0, 0.5, 3], (frames, 1))
    y = echoes.echo(*truth.T) + noise_levels * complex_normal(draw, (frames, model.size))
    estimate = MaximumLikelihood(window).estimate(link, model.shapes.as_received(echoes.restore(y)), x)
    estimated_coords = model.units.to_working(
        np.stack([getattr(estimate, name) for name in model.names], axis=1)
    )

    def likelihood(coords):
        echo = echoes.echo(*coords.T)
        return power((echo.conj() * y).sum(axis=1)) / energy(echo)

    axes = (
        np.linspace(*ends, len(axis))
        for ends, axis in zip(box.T, Grid.covering(model, box, 4).axes, strict=True)
    )
    highest = np.maximum(likelihood(truth), echoes.likelihood(y, *axes).reshape(frames, -1).max(axis=1))
    return int(np.sum(likelihood(estimated_coords) < highest * (1 - 1e-6)))


GRID = {"n_subcarriers": 32, "sample_rate": 32, "prefix_length": 3}
WINDOW = SearchWindow((0, 3 / 32), (-1.5, 1.5))
TONES = Link(OFDM(**GRID))
PAPERS = Link(AFDM.from_wraps(5, **GRID), ChirpChannel.lyu_shi())


def test_a_peak_that_is_tilted_off_the_grid():
    assert lower_peaks(Link(LinearChirp(**GRID, bandwidth=28)), None, WINDOW, 0) == 0


@pytest.mark.parametrize(
    ("seed", "most"),
    [(178, 1500), (2, 850), (91, 5200)],
    ids=["sparse symbols", "probes", "ripples that are walked"],
)
def test_one_target_is_found_within_a_budget(seed, most, evaluations):
    assert lower_peaks(*random_case(seed, False, (1,), 32)[:3], seed) == 0
    assert sum(evaluations) < most


@pytest.mark.parametrize(
    ("case", "most"),
    [
        ((50, False, (2, 3)), 650),
        ((0, False, (2, 3)), 250),
        ((100, True, (1,)), 560),
        ((22, True, (1,), 16), 105),
        ((25, True, (2,), 16), 1520),
        ((6, True, (1,), 16), 700),
        ((11, True, (2,), 16), 3000),
    ],
)
def test_the_beam_search_stays_within_a_budget(case, most, evaluations):
    assert misses(*case) == 0
    assert sum(evaluations) < most


@pytest.mark.parametrize(
    ("link", "source", "noise"),
    [(PAPERS, None, 0.5), (TONES, Allocation(nulls=range(12, 20)), 1.5)],
    ids=["jumps", "noise"],
)
def test_the_grid_keeps_the_share_of_a_peak_that_it_is_trusted_to(link, source, noise):
    model = model_of(link)
    search = Search(model, model.units.box(WINDOW))
    x = model.streams.draw(rng(), 1500, source)
    echoes = model.echoes(x)
    y = echoes.echo(*rng(1).uniform(*search.box, (1500, 2)).T) + noise * complex_normal(rng(2), x.shape)
    peaks = np.exp(search.strongest(echoes, y).value)
    for group in search.frame_groups(echoes):
        axes = Grid.covering(model, search.box, group.divisions).axes
        kept = echoes.likelihood(y, *axes).max(axis=(1, 2))[group.frames] / peaks[group.frames]
        assert (kept > group.peak_share).all()


def climbed(start, **options):
    """Return where an ascent of cos(2πx) − x²/100 − y⁴ ends."""

    def evaluate(frames, points):
        (x, y) = points.T
        curvature = np.zeros((len(points), 2, 2))
        curvature[:, 0, 0] = 4 * np.pi**2 * np.cos(2 * np.pi * x) + 0.02
        curvature[:, 1, 1] = 12 * y**2
        slopes = np.c_[-2 * np.pi * np.sin(2 * np.pi * x) - x / 50, -4 * y**3]
        return Local(np.cos(2 * np.pi * x) - x**2 / 100 - y**4, slopes, curvature)

    points = np.c_[start, 0 * start]
    return ascend(Objective(evaluate, True, **options), np.arange(len(start)), points, -9, 9).point[:, 0]


def test_an_ascent_stays_on_the_peak_where_it_starts():
    starts = np.linspace(-0.45, 0.45, 91)
    assert abs(climbed(starts)).max() < 1e-6
    assert abs(climbed(starts, enough=20)).max() < 0.5


def test_silence_and_too_many_peaks_are_not_converged():
    x = TONES.random_symbols(rng())
    estimate = MaximumLikelihood(WINDOW, 2).estimate(TONES, 0 * x, x)
    assert np.isfinite(estimate.delay).all() and not estimate.converged.any()
    nothing = np.zeros((1, 32), complex)
    assert not fit_gains(model_of(TONES).echoes(nothing), x[None], np.ones((1, 2, 2)))[0].any()
    values = rng().random((1, 300, 300))
    starts, cut = Grid((np.arange(300),) * 2).starts(values, np.zeros(1), np.full(1, np.inf))
    assert (len(starts.frames), cut.tolist()) == (4096, [0])


def test_the_pilots_rule_out_most_of_the_map_unless_they_are_weak(monkeypatch):
    link = Link(OFDM(**GRID), CyclicChannel())
    target = Target(1.3 / 32, 0.2)
    calls = []
    undo = Unitary.undo

    def counted_undo(*arguments):
        calls.append(1)
        return undo(*arguments)

    monkeypatch.setattr(Unitary, "undo", counted_undo)
    for share, frames in ((0.9, 1), (0.005, 40)):
        frame = PilotFrame.comb(link.waveform, pilot_share=share)
        x = link.random_symbols(rng(), frames, frame)
        y = link.receive(x, target, snr_db=30, rng=rng(1))
        assert shortfalls(link, frame, WINDOW, [target], 30, x, y, True).max() < 0.05
        assert frames > 1 or len(calls) < 40


def test_noise_alone_costs_a_limited_number_of_climbs(evaluations):
    link = Link(OFDM(n_subcarriers=512, sample_rate=512, prefix_length=120), CyclicChannel())
    frame = PilotFrame.comb(link.waveform)
    window = SearchWindow((0, 120 / 512), (-1.9, 1.9))
    PilotAidedML(window, frame=frame, noise_power=1).estimate(
        link, complex_normal(rng(), (512,)), frame.pilots
    )
    assert 0 < max(evaluations) <= 3 * 64


def test_an_echo_that_is_all_but_the_same_is_an_alias():
    link = Link(OFDM(**GRID), rx_array=LinearArray.from_positions([0, 1, 2, 3, 4.07]))
    x = link.random_symbols(rng())
    window = attrs.evolve(WINDOW, angle=(-0.7, 0.7))
    with pytest.warns(AmbiguityWarning):
        MaximumLikelihood(window).estimate(link, link.echo(x, Target(0)), x)


def test_a_curve_of_a_long_frame_is_as_precise_as_a_single_estimate():
    link = Link(OFDM(n_subcarriers=1024, n_symbols=64, sample_rate=1024, prefix_length=3))
    ml = MaximumLikelihood(SearchWindow((0, 3 / 1024), (-0.02, 0.02)))
    x = link.random_symbols(rng(), 2)
    curve = SnrCurve(
        link.echo(x, Target(1.3 / 1024, 0.003)), complex_normal(rng(1), x.shape), np.full((2, 2), 0.011), x
    )
    estimate = estimate_curve(ml, link, curve)[0]
    expected = ml.estimate(link, curve.received(0), x)
    assert abs(estimate.delay - expected.delay).max() < 1e-3 * crb(link, Target(0), snr_db=39).delay_std


@pytest.mark.parametrize("channel", [CyclicChannel(), BandLimitedChannel()])
def test_a_noise_power_under_the_rounding_error(channel):
    link = Link(TONES.waveform, channel)
    frame = PilotFrame.comb(link.waveform)
    y = link.echo(link.random_symbols(rng(), 4, frame), Target(1.3 / 32, 0.2))
    estimate = PilotAidedML(WINDOW, frame=frame, noise_power=1e-40).estimate(link, y, frame.pilots)
    assert estimate.converged.all()
    assert abs(estimate.delay * 32 - 1.3).max() < 1e-4
