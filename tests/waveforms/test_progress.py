"""Progress bars of loops whose steps are long."""

import time

import pytest

from waveforms import _progress
from waveforms._progress import announced, showing, tracked


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(_progress, "_PATIENCE", 0.02)
    monkeypatch.setattr(_progress, "_TICK", 0.005)


def wait_for(text, capsys):
    """Stay in the present step until `text` is shown, and return all that was."""
    shown = ""
    deadline = time.monotonic() + 30
    while text not in shown and time.monotonic() < deadline:
        time.sleep(0.005)
        shown += capsys.readouterr().err
    return shown


def test_a_bar_appears_in_the_middle_of_a_long_step(capsys):
    with showing(True):
        for step in tracked(range(3), "fitting"):
            if step == 0:
                assert "0/3" in wait_for("fitting", capsys)
        with announced("whole"):
            assert "whole" in wait_for("whole", capsys)
    assert not _progress._WATCHER.loops


@pytest.mark.parametrize("progress", [False, None], ids=["unwanted", "no terminal"])
def test_no_bar_appears_unless_it_is_wanted(progress, capsys):
    with showing(progress):
        for _ in tracked(range(2), "fitting"):
            time.sleep(0.03)
    assert capsys.readouterr().err == ""


def test_a_loop_that_fails_or_breaks_is_no_longer_watched():
    with showing(True):
        for _ in tracked(range(3), "fitting"):
            break
        with pytest.raises(ZeroDivisionError):
            [1 / step for step in tracked(range(3), "fitting")]
    assert not _progress._WATCHER.loops
