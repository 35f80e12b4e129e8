"""Studies follow the link's coordinates: angle, and one that exists only in the tests."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb
from estimators import Estimate, MaximumLikelihood, SearchWindow, UnsuitableLinkError
from scenarios import Results, StudyWarning, Sweep, UniformTargets
from scenarios._study.blocks import block_spans
from waveforms import OFDM, CyclicChannel, LinearArray, Link, Target

from common import close, study, window
from scripted import Scripted, spy

SMALL = OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=4)
PLAIN = Link(SMALL, CyclicChannel())
ARRAY = attrs.evolve(PLAIN, rx_array=LinearArray(4))
MIMO = attrs.evolve(ARRAY, tx_array=LinearArray(2, spacing=2))
BOX = attrs.evolve(window((0, 4), (-1, 1), SMALL), angle=(-1, 1))
ONE = Target(1.3e-6, 9e3, angle=0.35)


def test_the_doppler_rate_gets_its_rows(tmp_path):
    link = Link(SMALL, accelerating=True)
    unit = (1e6 / 36) ** 2
    target = Target(1.3e-6, 9e3, doppler_rate=0.7 * unit)
    ml = MaximumLikelihood(SearchWindow(BOX.delay, BOX.doppler, doppler_rate=(-2 * unit, 2 * unit)))
    results = study(link, ml, targets=target, snr_db=25, trials=200).run()
    assert [(row.parameter, row.unit) for row in results.rows][1:] == [
        ("doppler", "Hz"),
        ("doppler_rate", "Hz/s"),
    ]
    assert_allclose(results.column("ratio"), 1, atol=0.15)
    results.save(tmp_path / "r.json")
    assert Results.load(tmp_path / "r.json") == results


@pytest.mark.parametrize("link", [ARRAY, MIMO], ids=["receive", "MIMO"])
def test_angle_has_its_rows(link):
    results = study(link, MaximumLikelihood(BOX), targets=ONE, trials=200).run()
    angle = results.rows[2]
    assert (angle.parameter, angle.unit, angle.outlier_rate) == ("angle", "rad", 0)
    assert angle.averaged_crb == close(crb(link, ONE, snr_db=10).angle_std, 1e-9)
    assert_allclose(results.column("ratio"), 1, atol=0.15)


def test_links_with_and_without_arrays_share_what_they_can(no_ziv_zakai):
    seen = []
    links = {"plain": PLAIN, "array": ARRAY, "MIMO": MIMO}
    scene = UniformTargets(window((1, 2), (0, 0.5), SMALL))
    scene = attrs.evolve(scene, window=attrs.evolve(scene.window, angle=(0.1, 0.3)))
    results = study(None, spy(seen), links=links, targets=scene, trials=50).run()
    (y, x), (array_y, array_x), (mimo_y, mimo_x) = seen[-3:]
    assert (array_y.shape, mimo_y.shape, mimo_x.shape) == ((50, 4, 32), (50, 4, 32), (50, 2, 32))
    assert np.array_equal(x, array_x) and np.array_equal(x, mimo_x[:, 0]) and not np.allclose(x, mimo_x[:, 1])
    assert_allclose(array_y[:, 0], y, atol=1e-12)
    angles = -results.select(link="array", parameter="angle").rows[0].errors
    assert 0.1 < angles.min() < 0.12 and 0.28 < angles.max() < 0.3


def test_an_outlier_in_angle_is_measured_in_its_sine():
    def guess(received, symbols):
        return Estimate(
            *(np.full((len(received), 2), value) for value in (1e-6, 0)), angle=[[0.8, -0.4]] * len(received)
        )

    scene = [Target(1e-6, angle=0.2), Target(1e-6, angle=1.4)]  # both 0.6 off, and a cell is 0.5 in sin θ
    results = study(ARRAY, Scripted(guess), targets=scene, trials=2).run().select(parameter="angle")
    assert_allclose(results.column("bias"), [-0.6, -0.6])
    assert results.column("outlier_rate").tolist() == [1, 0]


def test_a_sweep_over_elements():
    def build(elements):
        return study(attrs.evolve(PLAIN, rx_array=LinearArray(elements)), spy([]), targets=ONE, trials=2)

    few, many = Sweep(build, {"elements": [2, 8]}).run().select(parameter="angle").column("frame_crb")
    assert few / many == close(np.sqrt(8 * 63 / (2 * 3)), 1e-6)  # the variance goes as 1/(A(A² − 1))


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (
            lambda y, x: Estimate(*np.zeros((2, *y.shape[:-1]))),
            "measures angle, but the estimator gives none",
        ),
        (
            lambda y, x: Estimate(*np.einsum("fn,fn->f", y, x).real * np.zeros((2, 1))),
            "one antenna.*ValueError",
        ),
    ],
)
def test_an_estimator_for_one_antenna_is_skipped(answer, reason):
    case = study(None, Scripted(answer), links={"plain": PLAIN, "array": ARRAY}, targets=ONE, trials=2)
    with pytest.warns(StudyWarning, match=f"array: skipped it.*{reason}"):
        assert set(case.run().column("link")) == {"plain"}
    with pytest.raises(UnsuitableLinkError, match=reason):
        attrs.evolve(case, links={"array": ARRAY}).run()


def test_an_estimator_that_fails_everywhere_is_not_excused():
    with pytest.raises(ZeroDivisionError):
        study(ARRAY, Scripted(lambda y, x: 1 / 0), targets=ONE).run()


def test_blocks_are_sized_by_all_the_elements():
    waveform = OFDM(n_subcarriers=1024, n_symbols=14, sample_rate=1e6, prefix_length=4)
    case = next(study(Link(waveform, rx_array=LinearArray(64)), targets=ONE)._cases({}))
    assert {span.trials for span in block_spans(case.trials, case.frame_size)} == {1}
