"""What the receiver is told: the link, the data, and a fixed frame."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb
from estimators import MaximumLikelihood, PilotAidedML
from scenarios import Multipath, StudyWarning
from waveforms import BandLimitedChannel, CyclicChannel, LinearArray, Link, PilotFrame

from common import AFDM9, TARGET, WINDOW, at, close, rng, small, study, window

SMALL = small(size=32)
LINK = Link(SMALL, CyclicChannel())
BOX = window((0, 3), (-1, 1), SMALL)
NEAR = at(1.3, 0.2, 1, SMALL)


def test_a_wrong_model_has_the_reference_bias_on_a_fixed_frame():
    n = np.arange(128)
    x = np.exp(2j * np.pi * ((n**3 // 7 + n**2 // 3) % 4 / 4 + 1 / 8))
    case = study(Link(AFDM9), symbols=x, assumed=Link(AFDM9, CyclicChannel()), snr_db=120, trials=3)
    with pytest.warns(StudyWarning, match="assume AFDM .* cyclic channel"):
        results = case.run()
    assert_allclose(results.column("bias"), [-266.17e-12, 736.44], 1e-3)
    assert results.rows[0].frame_crb == close(crb(Link(AFDM9), TARGET, snr_db=120, symbols=x).delay_std, 1e-9)
    assert results.rows[0].averaged_crb == close(results.rows[0].frame_crb, 1e-9)
    with_channel = MaximumLikelihood(WINDOW, channel=BandLimitedChannel())
    with pytest.warns(StudyWarning):
        assert abs(attrs.evolve(case, estimators={"it": with_channel}).run().rows[0].bias) < 1e-14


@pytest.mark.filterwarnings("ignore:.*the estimators assume", "ignore:.*no misspecified bound")
def test_each_link_may_have_its_own_assumed_one_and_the_channel_error_shows_it():
    links = dict.fromkeys(("right", "wrong"), Link(SMALL))
    frame = PilotFrame.comb(SMALL, pilot_share=1)
    options = {"targets": NEAR, "symbols": frame, "data": "unknown", "snr_db": 100, "trials": 2}
    right, wrong = (
        study(LINK, PilotAidedML(BOX), links=links, assumed={"wrong": LINK}, **options)
        .run()
        .select(parameter="delay")
        .rows
    )
    fit = MaximumLikelihood(BOX).estimate(LINK, Link(SMALL).echo(frame.pilots, NEAR), frame.pilots)
    true = Link(SMALL).matrix(NEAR)
    believed = LINK.matrix(attrs.evolve(NEAR, delay=fit.delay, doppler=fit.doppler, gain=fit.gain))
    assert right.channel_nmse < 1e-9
    assert wrong.channel_nmse == close(np.sum(abs(true - believed) ** 2) / np.sum(abs(true) ** 2), 1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assumed": Link(small())}, r"does not take the frames of links\['link'\]"),
        ({"assumed": {"other": LINK}}, "The link named in assumed='other' is unknown"),
        ({"assumed": CyclicChannel()}, "is not a Link"),
        ({"symbols": np.ones((5, 32))}, r"symbols has shape \(5, 32\); pass a source, or one frame"),
        ({"symbols": np.zeros(32)}, "all zeros"),
        ({"symbols": np.ones(32), "bit_errors": True}, "hold no data"),
        ({"data": {"who": "known"}}, "The name in data='who' is unknown"),
        ({"estimators": {}}, "or bit_errors=True"),
        ({"targets": Multipath([0]), "fluctuation": "swerling1"}, "fade already"),
    ],
)
def test_bad_studies(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        study(LINK, MaximumLikelihood(BOX), **{"targets": NEAR} | options).run()


def test_a_fixed_frame_may_differ_between_streams():
    link = Link(SMALL, CyclicChannel(), tx_array=LinearArray(2))
    x = link.random_symbols(rng())
    box = attrs.evolve(BOX, angle=(-0.5, 0.5))
    assert np.array_equal(link.random_symbols(rng(), 3, x), [x] * 3)
    row = study(link, MaximumLikelihood(box), targets=NEAR, symbols={"link": x}, trials=4).run().rows[2]
    assert (row.frame_crb, row.averaged_crb) == close(
        (crb(link, NEAR, snr_db=10, symbols=x).angle_std,) * 2, 1e-9
    )


def test_known_and_unknown_data_side_by_side():
    estimators = {"ML": MaximumLikelihood(BOX), "aided": PilotAidedML(BOX)}
    case = study(
        LINK,
        estimators=estimators,
        targets=NEAR,
        symbols=PilotFrame.comb(SMALL),
        snr_db=[15, 20],
        trials=20,
        data={"aided": "unknown"},
    )
    results = case.run()
    for name, data in (("ML", "known"), ("aided", "unknown")):
        alone = attrs.evolve(case, estimators={name: estimators[name]}, data=data).run()
        assert results.select(data=data).rows == alone.rows
    legend = [text.get_text() for text in results.plot("delay").figure.legends[0].get_texts()]
    assert {"ML", "aided", "root CRB, per frame", "root CRB, data unknown"} <= set(legend)
    with pytest.warns(StudyWarning, match="link, data known: skipped aided"):
        both = attrs.evolve(case, data="both").run()
    assert "| ML, data known |" in str(both)
    assert "| ML, data unknown |" in str(both)


def test_multipath_fades_under_a_steady_noise():
    """The mean of log(CRB) over Rayleigh fading lies Euler's constant above that at the mean power."""
    with pytest.warns(StudyWarning, match="the mean CRB diverges"):
        row = (
            study(LINK, MaximumLikelihood(BOX), targets=Multipath([6e-7], 2e4), snr_db=60, trials=2000)
            .run()
            .rows[0]
        )
    steady = study(LINK, MaximumLikelihood(BOX), targets=NEAR, snr_db=60, trials=2000).run().rows[0]
    fading, still = (np.log(outcome.errors**2).mean() for outcome in (row, steady))
    assert fading - still == pytest.approx(np.euler_gamma, abs=0.15)
    assert (row.averaged_crb, row.normalised_rmse) == (np.inf, close(1, 0.05))
