"""A detector that knows only the pilots, and the bound that stands beside a detector's errors."""

import numpy as np
import pytest

from estimators import Detector, SearchWindow
from scenarios import MonteCarlo
from waveforms import AFDM, OFDM, CyclicChannel, Link, PilotFrame, Target

from common import close, rng

GRID = {"sample_rate": 1e6, "prefix_length": 8}
PLAIN = OFDM(n_subcarriers=48, n_symbols=8, **GRID)
CHIRPED = AFDM.from_wraps(3, n_subcarriers=256, **GRID)
CASES = {
    "comb": (Link(PLAIN, CyclicChannel()), PilotFrame.comb(PLAIN), 1e3),
    "embedded": (
        Link(CHIRPED, CyclicChannel()),
        PilotFrame.embedded(CHIRPED, guard=40, pilot_share=0.25),
        4e3,
    ),
}


def counts(name, targets, snr_db, frames, false_alarm):
    link, frame, doppler = CASES[name]
    y = link.receive(link.random_symbols(rng(), frames, frame), targets, snr_db=snr_db, rng=rng(1))
    detector = Detector(SearchWindow((0, 8e-6), (-doppler, doppler)), false_alarm=false_alarm, max_targets=3)
    return detector.with_frame(frame).estimate(link, y, frame.pilots).detected.sum(axis=1)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("snr_db", [22, 40])
def test_the_data_neither_hide_a_weak_target_nor_pass_for_one(name, snr_db):
    n_detected = counts(name, [Target(1e-6), Target(5.3e-6, 500, gain=0.1)], snr_db, 20, 0.01)
    assert np.mean(n_detected == 2) >= 0.9


@pytest.mark.parametrize("name", CASES)
def test_the_false_alarm_rate_holds_on_noise(name):
    assert 0.04 < np.mean(counts(name, [], 0, 400, 0.1) > 0) < 0.14


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
def test_the_bound_covers_the_same_trials_as_the_errors():
    detector = Detector(SearchWindow((0, 8e-6), (-4e4, 4e4)), max_targets=1, noise_power="known")
    study = MonteCarlo(
        links={"a": Link(OFDM(n_subcarriers=64, **GRID), CyclicChannel())},
        estimators={"b": detector},
        targets=Target(3e-6, 1e3),
        snr_db=-1,
        fluctuation="swerling1",
        trials=1000,
    )
    row = study.run().rows[0]
    assert row.detection_rate < 0.9
    assert (row.ratio, row.rmse / row.frame_crb) == close((1, 1), 0.1)
