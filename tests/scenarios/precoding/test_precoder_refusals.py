"""What `design_precoder` refuses, and that a solver's failure is never a design."""

import sys

import attrs
import numpy as np
import pytest

from estimators import SearchWindow
from scenarios import design_precoder, precoder_curve
from scenarios._precoding import search
from waveforms import (
    OFDM,
    Clutter,
    CyclicChannel,
    LinearArray,
    Link,
    PilotFrame,
    RappAmplifier,
    Target,
    UniformTargets,
)

WAVEFORM = OFDM(n_subcarriers=8, sample_rate=1e6, prefix_length=2)
LINK = Link(WAVEFORM, CyclicChannel(), tx_array=LinearArray(4), rx_array=LinearArray(6))
TARGET = Target(delay=1e-6, angle=0.35)
REQUEST = {
    "link": LINK,
    "targets": TARGET,
    "snr_db": 10,
    "users": LinearArray(4).steering([-0.7, 0.0]),
    "user_snr_db": 20,
    "min_sinr_db": 10,
}
SECTOR = SearchWindow(delay=(1e-6, 1e-6), doppler=(0, 0), angle=(-1, 1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"link": Link(WAVEFORM, rx_array=LinearArray(4))}, r"no transmit array.*tx_array=LinearArray\(16\)"),
        ({"link": attrs.evolve(LINK, clutter=Clutter(delay=(0, 1e-6), power=1))}, "The link has clutter"),
        ({"link": attrs.evolve(LINK, impairments=[RappAmplifier(backoff_db=3)])}, "The link has impairments"),
        ({"link": Link(WAVEFORM, tx_array=LinearArray(4), carrier=2e6)}, "the beams squint"),
        ({"users": np.ones((4, 2))}, r"shaped \(users, 4\)"),
        ({"users": [[1, 1, 1, np.nan]]}, "users"),
        ({"users": np.zeros((1, 4))}, "leave that user out"),
        ({"users": None}, "there are no users"),
        ({"user_snr_db": None}, "user_snr_db=None"),
        ({"min_sinr_db": None}, "min_sinr_db=None"),
        ({"min_sinr_db": [0, 10, 20]}, "use precoder_curve"),
        ({"weights": {"elevation": 1}}, "elevation"),
        ({"weights": {"angle": -1}}, r"weights\['angle'\]"),
        ({"weights": {"angle": 0}}, "nothing to minimise"),
        ({"weights": {"angle": 1}, "known": "angle"}, "which is known"),
        ({"symbols": PilotFrame.comb(WAVEFORM, spacing=2)}, "pilots"),
        ({"targets": []}, "targets"),
        ({"targets": UniformTargets(SECTOR, [1, 1])}, "separation=1"),
        ({"min_gain_db": "high"}, "min_gain_db"),
        ({"trials": -1}, "trials"),
        ({"window": attrs.evolve(SECTOR, angle=(-1, 0))}, r"angle=\(-1, 0\), but a target is at 0.35 rad"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        design_precoder(**REQUEST | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"min_gain_db": 7}, "pass at most 6.02 dB"),  # the array's gain
        ({"users": np.ones((2, 4))}, r"highest common SINR within reach with min_gain_db=0 is -0\.0"),
        ({"targets": [TARGET, TARGET]}, "cannot be identified with any precoder"),
        (
            {"link": attrs.evolve(LINK, tx_array=LinearArray(64)), "targets": UniformTargets(SECTOR)}
            | dict.fromkeys(("users", "user_snr_db", "min_sinr_db")),
            "use a narrower scene",
        ),
    ],
)
def test_requests_that_cannot_be_met(changes, message):
    pytest.importorskip("cvxpy")
    with pytest.raises(ValueError, match=message):
        design_precoder(**REQUEST | changes)


def test_a_curve_needs_users():
    with pytest.raises(ValueError, match="use design_precoder for sensing alone"):
        precoder_curve(LINK, TARGET, snr_db=0, users=[], user_snr_db=None)


def test_a_missing_extra_is_named(monkeypatch, wavebound, tmp_path):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r"extra .precoding.* pip install"):
        design_precoder(**REQUEST)
    done = wavebound("precode", "--out", tmp_path)
    assert done.status == 2
    assert ".[precoding]" in done.err


@pytest.mark.parametrize("fault", ["error", "early stop", "wrong beams", "wrong optimum"])
def test_a_solver_s_failure_is_never_a_design(monkeypatch, fault):
    cp = pytest.importorskip("cvxpy")
    solve, least_cost = cp.Problem.solve, search.least_cost

    def breaking(*_, **__):
        raise cp.SolverError

    def swapped(*arguments):
        solution = least_cost(*arguments)
        return solution._replace(parts=solution.parts[[1, 0, 2]])

    if fault == "error":
        monkeypatch.setattr(cp.Problem, "solve", breaking)
    elif fault == "early stop":
        monkeypatch.setattr(cp.Problem, "solve", lambda *given, **named: solve(*given, **named, max_iter=3))
    elif fault == "wrong beams":
        monkeypatch.setattr(search, "least_cost", swapped)
    else:
        monkeypatch.setattr(search, "least_cost", lambda *given: least_cost(*given)._replace(value=0.01))
    with pytest.raises(RuntimeError, match="The solver"):
        design_precoder(**REQUEST)
