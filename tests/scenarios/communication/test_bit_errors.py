from itertools import product

import attrs
import numpy as np
import pytest
from scipy.special import erfc
from scipy.stats import rice

from estimators import LMMSE, DataDetector, Estimate, Estimator, PilotAidedML
from estimators._base.decisions import nearest_points
from scenarios import MonteCarlo, Multipath, Results, StudyWarning, UniformTargets, bit_error_rate
from waveforms import (
    AFDM,
    FBMC,
    OFDM,
    PSK,
    QAM,
    Allocation,
    Constellation,
    CyclicChannel,
    DFTSpreadOFDM,
    LinearArray,
    Link,
    PilotFrame,
    Target,
    TimeDivision,
)

from common import ResponseOnly, at, close, small, window

GRID = {"n_subcarriers": 64, "sample_rate": 64e3, "prefix_length": 2}
LINKS = {"OFDM": Link(OFDM(**GRID)), "AFDM": Link(AFDM.from_wraps(9, **GRID))}


def q(x):
    return erfc(x / np.sqrt(2)) / 2


def test_qpsk_in_white_noise():
    for row in bit_error_rate(LINKS, snr_db=[0, 4, 8], trials=3000).rows:
        assert row.rate == pytest.approx(q(10 ** (row.snr_db / 20)), abs=row.high - row.low)
        assert row.high - row.low < 0.1 * row.rate


def test_16_qam_in_white_noise():
    row, a = bit_error_rate(LINKS, snr_db=8, trials=2000, symbols=QAM(16)).rows[0], np.sqrt(10**0.8 / 5)
    assert row.rate == close((3 * q(a) + 2 * q(3 * a) - q(5 * a)) / 4, 0.02)


def test_the_interval_covers_flat_rayleigh_fading():
    links, wanted = {"a": Link(small(size=8), CyclicChannel())}, (1 - np.sqrt(5 / 6)) / 2
    rows = [
        bit_error_rate(links, Multipath([0]), snr_db=10, trials=150, seed=seed).rows[0] for seed in range(60)
    ]
    assert np.mean([row.low < wanted < row.high for row in rows]) > 0.85
    assert np.mean([row.rate for row in rows]) == close(wanted, 0.06)


def test_afdm_has_the_diversity_that_ofdm_lacks(tmp_path):
    links = {name: Link(link.waveform, CyclicChannel()) for name, link in LINKS.items()}
    found = bit_error_rate(links, Multipath([0, 1 / 64e3, 2 / 64e3], 2e3), snr_db=20, trials=2500, workers=2)
    ofdm, afdm = found.rows
    assert ofdm.low < 1.9e-3 < ofdm.high
    assert afdm.low < 5e-4 < afdm.high < ofdm.low
    assert "AFDM, cyclic channel" in str(found)
    assert "AFDM is better than OFDM at 20 dB" in found.summary()
    assert found.plot().get_yscale() == "log"
    found.to_csv(tmp_path / "ber.csv")
    assert (tmp_path / "ber.csv").read_text().startswith("link,waveform,channel,snr_db,bits,errors,rate")


def test_no_errors_still_gives_an_upper_limit():
    row = bit_error_rate(LINKS, snr_db=40, trials=10).rows[0]
    assert row.rate == row.low == 0 < row.high


def test_more_streams_than_elements_without_noise():
    """Two streams add up, and cancel in half of their bits. Half of those are then guessed wrongly."""
    links = {"a": Link(small(), tx_array=LinearArray(2))}
    assert bit_error_rate(links, snr_db=300, trials=100).rows[0].rate == close(0.25, 0.06)


def test_bad_input():
    with pytest.raises(ValueError, match="if you meant 2 samples"):
        bit_error_rate(LINKS, Multipath([0, 1, 2]), snr_db=0, trials=10)
    with pytest.raises(ValueError, match="one positive power for each of the 2 delays"):
        Multipath([0, 1e-6], powers=[0, -3])
    with pytest.raises(ValueError, match="past the limit of 2,048"):
        bit_error_rate({"big": Link(small(size=4096), ResponseOnly())}, Target(0), snr_db=0, trials=10)


def test_unequal_path_powers_count():
    """Two orthogonal branches of mean SNRs a and b, combined, have a closed form."""
    links = {"a": Link(small(size=2, wraps=0, prefix=0), CyclicChannel(), rx_array=LinearArray(2))}
    paths = Multipath([0, 0], powers=[19, 1], angles=[0, np.pi / 2])
    (row,) = bit_error_rate(links, paths, snr_db=10, trials=40000).rows
    a, b = 9.5, 0.5
    wanted = sum(x / (x - y) * (1 - np.sqrt(x / (1 + x))) / 2 for x, y in ((a, b), (b, a)))
    assert row.low < wanted < row.high < 1.1 * wanted  # equal powers would give 0.0055, for 0.0149


def test_a_line_of_sight_gives_the_rate_of_rice_fading():
    links, k = {"a": Link(small(size=2, wraps=0, prefix=0), CyclicChannel())}, 10**0.6
    (row,) = bit_error_rate(links, Multipath([0], rice_factor_db=6), snr_db=10, trials=40000).rows
    wanted = rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (1 + k))).expect(lambda r: q(r * np.sqrt(10)))
    assert row.low < wanted < row.high < 1.1 * wanted


def test_any_scene_will_do():
    link = Link(small(), CyclicChannel())
    options = {"snr_db": 3, "trials": 600}
    for scene in (at(1.3, 0.2, 5j, small()), UniformTargets(window((0, 3), (-1, 1), small()))):
        (row,) = bit_error_rate({"a": link}, scene, **options).rows
        assert row.rate == pytest.approx(q(10**0.15), abs=row.high - row.low)

    def fading(rng):
        return Target(0, 0, complex(*rng.normal(size=2)) / 2**0.5)

    with pytest.warns(StudyWarning, match="the noise follows it"):
        bit_error_rate({"a": link}, fading, **options)
    (row,) = bit_error_rate({"a": link}, fading, snr_reference=1, **options).rows
    assert row.rate == pytest.approx((1 - np.sqrt(10**0.3 / (2 + 10**0.3))) / 2, abs=row.high - row.low)


def test_more_paths_than_a_bound_takes_still_give_bit_errors():
    assert (
        bit_error_rate({"a": Link(small())}, Multipath(np.linspace(0, 1e-6, 100)), snr_db=0, trials=9)
        .rows[0]
        .errors
    )


class Exhaustive(DataDetector):
    def detect(self, matrix, received, noise_power, constellation):
        words = np.array(list(product(constellation.points, repeat=matrix.shape[2])))
        return words[np.linalg.norm(matrix @ words.T - received[:, :, None], axis=1).argmin(axis=1)]


def test_a_users_detector_runs_beside_lmmse_in_a_study_that_resumes(tmp_path, blocks_run):
    link = Link(small(wraps=1, size=4, prefix=1), CyclicChannel())
    study = MonteCarlo(
        links={"a": link},
        targets=Multipath([0, 5e-7]),
        snr_db=[10, 20],
        trials=1000,
        detectors={"LMMSE": LMMSE(), "best": Exhaustive()},
    )
    results = study.run(out=tmp_path)
    linear, best = (results.select(detector=name, snr_db=10).rows[0] for name in ("LMMSE", "best"))
    assert (best.bit_errors < linear.bit_errors, best.bits, best.estimator) == (True, 8000, None)
    assert (tmp_path / "bit_error_rate.png").exists()
    assert "Bit errors | a, cyclic channel | best, channel known" in str(results)
    blocks_run.clear()
    assert study.run(2, out=tmp_path) == results == Results.load(tmp_path)
    assert blocks_run == []


@pytest.mark.parametrize(
    ("answer", "message"), [(np.zeros(3), r"returned shape \(3,\)"), (np.full((1, 16), np.nan), "not finite")]
)
def test_a_detectors_answer_is_checked(answer, message):
    class Broken(DataDetector):
        def detect(self, *_):
            return answer

    with pytest.raises(ValueError, match=f"Broken.detect.*{message}"):
        bit_error_rate({"a": Link(small())}, snr_db=0, trials=2, detectors={"it": Broken()})


def test_bit_errors_beside_the_errors_of_the_same_trials():
    link = Link(small(size=32), CyclicChannel())
    box = window((0, 3), (-1, 1), link.waveform)
    study = MonteCarlo(
        links={"a": link},
        estimators={"ML": PilotAidedML(box), "no gain": Told(None)},
        targets=at(1.3, 0.2, 1, link.waveform),
        symbols=PilotFrame.comb(link.waveform),
        data="unknown",
        snr_db=5,
        trials=50,
    )
    with pytest.warns(StudyWarning, match="no gain has no bit errors"):
        both = attrs.evolve(study, bit_errors=True).run()
    assert both.select(detector=None).rows == study.run().rows
    assert both.select(detector="LMMSE").column("estimator").tolist() == [None, "ML"]


@pytest.mark.parametrize(
    ("link", "symbols", "data_symbols", "gain"),
    [
        (Link(small(), rx_array=LinearArray(3)), None, 16, 3),
        (Link(small(), tx_array=LinearArray(2), precoder=[1, 1]), None, 16, 2),
        (Link(small()), PilotFrame.comb(small(), spacing=2, pilot_share=0.2), 8, 1.6),
        (Link(small()), PilotFrame.superimposed(small(), pilot_share=0.4), 16, 0.6),
        (Link(small()), Allocation(nulls=range(12)), 4, 4),
        (Link(DFTSpreadOFDM(n_subcarriers=16, sample_rate=1e6, subcarriers=8)), None, 8, 2),
    ],
)
def test_arrays_pilots_and_empty_places_change_the_snr_of_the_data(link, symbols, data_symbols, gain):
    (row,) = bit_error_rate({"a": link}, snr_db=0, trials=2000, symbols=symbols).rows
    assert row.bits == 2000 * 2 * data_symbols
    assert row.rate == pytest.approx(q(np.sqrt(gain)), abs=row.high - row.low)


def test_two_elements_with_fading_paths():
    """Paths at 0 and ±90° are orthogonal across the array, so their powers add: twofold diversity."""
    links = {"a": Link(small(size=4), CyclicChannel(), rx_array=LinearArray(2))}
    (row,) = bit_error_rate(links, Multipath([0, 0], angles=[0, np.pi / 2]), snr_db=3, trials=2000).rows
    p = (1 - np.sqrt(10**0.3 / (2 + 10**0.3))) / 2
    assert row.rate == pytest.approx(p**2 * (3 - 2 * p), abs=row.high - row.low)
    with pytest.raises(ValueError, match=r"paths state no angle.*Multipath\(..., angles="):
        bit_error_rate(links, Multipath([0]), snr_db=0, trials=2)


@attrs.frozen
class Told(Estimator):
    """It reports the white-noise channel with this `gain`, and an empty slot."""

    gain: complex | None
    seen: list = attrs.field(factory=list)

    def estimate(self, link, received, symbols):
        self.seen.extend(symbols)
        places = np.tile([0, np.nan], (len(received), 1))
        return Estimate(places, places, None if self.gain is None else places + self.gain)


def test_the_channel_is_built_from_what_an_estimator_finds_in_the_pilots():
    links, frame = {"a": Link(small())}, PilotFrame.comb(small())
    options = {"snr_db": 6, "trials": 50, "symbols": frame}
    estimators = {"right": Told(1), "<upside down>": Told(-1)}
    found = bit_error_rate(links, estimators=estimators, **options)
    known, right, wrong = found.rows
    assert (known,) == bit_error_rate(links, **options).rows
    assert 0 < known.errors == right.errors == known.bits - wrong.errors
    assert (np.array(estimators["right"].seen) == frame.pilots).all()
    assert "channel known" in str(found)
    assert "channel from &lt;upside down&gt;" in found._repr_html_()
    assert len(found.plot().get_legend().get_texts()) == 3
    with pytest.raises(ValueError, match=r"estimators\['e'\] gives no gain"):
        bit_error_rate(links, estimators={"e": Told(None)}, **options)
    with pytest.raises(ValueError, match="hold no pilots"):
        bit_error_rate(links, estimators=estimators, snr_db=0, trials=2)


def test_pilot_aided_ml_costs_little_beside_a_known_channel():
    link = Link(small(size=32), CyclicChannel())
    estimators = {"ML": PilotAidedML(window((0, 3), (-1, 1), link.waveform))}
    frames, paths = {"a": PilotFrame.comb(link.waveform)}, Multipath([6e-7], 3e4)
    known, found = bit_error_rate(
        {"a": link}, paths, snr_db=10, trials=200, symbols=frames, estimators=estimators
    ).rows
    assert known.rate < found.rate < 1.7 * known.rate


class DenseLMMSE(LMMSE):
    """A subclass is always handed matrices."""


WIDE = {"n_subcarriers": 96, "n_symbols": 3, "sample_rate": 96e3}


@pytest.mark.parametrize(
    ("waveform", "symbols", "tolerance"),
    [
        (OFDM(**WIDE, prefix_length=3), PSK(4), 0.005),
        (OFDM(**WIDE, prefix_length=3), QAM(16), 0.02),
        (AFDM.from_wraps(3, **WIDE, prefix_length=3), QAM(16), 0.02),
        (OFDM(**WIDE, prefix_length=3), Constellation([0, 1]), 0.02),
        (FBMC(**WIDE), Constellation([-3, -1, 3, 1]), 0.02),
    ],
)
def test_conjugate_gradients_count_the_errors_that_matrices_do(waveform, symbols, tolerance, monkeypatch):
    monkeypatch.setattr("waveforms._covariance.operator.DataOperator.cost", 1)  # never the slower way
    options = {"snr_db": [4, 8], "trials": 8, "symbols": symbols}
    links, paths = {"a": Link(waveform)}, Multipath([0, 1.3e-5, 2.7e-5], max_doppler=200)
    found, wanted = (
        bit_error_rate(links, paths, detectors={"it": each}, **options).column("errors")
        for each in (LMMSE(), DenseLMMSE())
    )
    assert wanted.min() > 100
    assert found == close(wanted, tolerance)


def test_a_frame_too_large_for_matrices():
    (row,) = bit_error_rate({"a": Link(small(size=8192))}, snr_db=8, trials=4, symbols=QAM(16)).rows
    a = np.sqrt(10**0.8 / 5)
    assert row.rate == close((3 * q(a) + 2 * q(3 * a) - q(5 * a)) / 4, 0.03)


def test_an_antenna_schedule_is_refused_as_such():
    link = Link(OFDM(n_subcarriers=16, n_symbols=2, sample_rate=1e6), tx_array=LinearArray(2))
    with pytest.raises(ValueError, match="sends the same data on every stream"):
        bit_error_rate({"a": link}, snr_db=10, trials=2, symbols=TimeDivision(PSK(4)))


@pytest.mark.parametrize(
    "constellation",
    [
        *[PSK(order) for order in (2, 4, 8)],
        *[QAM(order) for order in (16, 1024)],
        Constellation([3, 0, 1, 2]),
        Constellation([0, 1, 2, 4]),
        Constellation([1, 1j, -1, -1j]),
        Constellation(np.add.outer([2, 0, 3, 1], [5j, 1j]).ravel()),
        Constellation([0, 1e-13, 1 + 1j, 1j]),
    ],
    ids=repr,
)
def test_a_decision_is_for_the_nearest_point(constellation):
    points = constellation.points
    values = np.random.default_rng(0).normal(size=(2, 3, 200)).view(complex)
    distances = np.abs(values - points[nearest_points(points, values)])
    assert distances == pytest.approx(np.abs(values[..., None] - points).min(axis=-1), abs=1e-12)
