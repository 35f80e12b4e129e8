import errno
import os
import signal
import subprocess
import sys
import time
import zipfile

import attrs
import numpy as np
import pytest

from estimators import MaximumLikelihood
from scenarios import Results
from scenarios._study.blocks import Span
from scenarios._study.checkpoints import Checkpoints
from waveforms import CyclicChannel, Link

from common import at, rng, small, study, window

pytestmark = pytest.mark.usefixtures("no_figures")

LINK = Link(small(), CyclicChannel())
BOX = window((0, 3), (-1, 1), small())
CASE = study(LINK, MaximumLikelihood(BOX), targets=at(1.3, 0.2, 1, small()), snr_db=[-10, 10], trials=200)


def table(folder):
    return (folder / "results.csv").read_bytes()


def test_raising_the_trial_count_reuses_finished_work(tmp_path, blocks_run):
    first = CASE.run(out=tmp_path / "a")
    assert Results.load(tmp_path / "a") == first
    blocks_run.clear()
    attrs.evolve(CASE, trials=600).run(out=tmp_path / "a")
    assert blocks_run == [(200, 300), (500, 100)]
    attrs.evolve(CASE, trials=600).run(out=tmp_path / "b")
    assert table(tmp_path / "a") == table(tmp_path / "b")


def test_damaged_or_pickled_checkpoints_are_run_again_and_never_unpickled(tmp_path, blocks_run):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    CASE.run(out=tmp_path)
    wanted = table(tmp_path)
    files = sorted((tmp_path / "checkpoints").iterdir())
    files[0].write_bytes(files[0].read_bytes()[:-200])
    np.savez(files[1], version=1, notes=np.array([Trap()]))
    blocks_run.clear()
    CASE.run(out=tmp_path)
    assert (len(blocks_run), table(tmp_path)) == (2, wanted)
    assert not (tmp_path / "unpickled").exists()


def test_no_flipped_bit_changes_a_block(tmp_path):
    case = next(attrs.evolve(CASE, trials=2)._cases({}))
    store = Checkpoints(tmp_path)
    span = Span(0, 2)
    block = case.job.run(0, 2)
    store.save(case.key(), span, block)
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    refused = 0
    with zipfile.ZipFile(file) as archive:
        directory = archive.start_dir
    flips = [(directory + 8, bit) for bit in range(8)]  # the first member's flags: encrypted, and so on
    for place, bit in flips + list(rng().integers((len(whole), 8), size=(150, 2))):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :])
        loaded = store.load(case.key(), span, case.job, case.job.fields)
        refused += loaded is None
        np.testing.assert_equal(tuple(loaded or block), tuple(block))
    assert refused > 75


@pytest.mark.parametrize(
    "change", [{"errors": np.zeros(3)}, {"hit": "no"}, {"name": "other"}, {"version": 0}]
)
def test_a_whole_file_with_the_wrong_content_is_run_again(tmp_path, blocks_run, change):
    case = attrs.evolve(CASE, trials=5)
    wanted = case.run(out=tmp_path)
    (file,) = (tmp_path / "checkpoints").iterdir()
    with np.load(file) as stored:
        arrays = dict(stored)
    np.savez(file, **arrays | change)
    assert (case.run(out=tmp_path), blocks_run) == (wanted, [(0, 5)] * 2)
    np.savez(file, **arrays | {"version": 6})
    with pytest.raises(ValueError, match=r"format version 6.*upgrade"):
        case.run(out=tmp_path)


@pytest.mark.parametrize("change", [{"snr_reference": 1}, {"fluctuation": "swerling3"}])
def test_what_changes_the_trials_makes_another_study_and_the_carrier_does_not(tmp_path, blocks_run, change):
    case = attrs.evolve(CASE, trials=5)
    case.run(out=tmp_path)
    assert attrs.evolve(case, carrier=1e12).run(out=tmp_path).rows[0].carrier == 1e12
    assert blocks_run == [(0, 5)]
    with pytest.raises(FileExistsError):
        attrs.evolve(case, **change).run(out=tmp_path)


@pytest.mark.parametrize("writes", [0, 2, 4, 5])
def test_a_full_disk_loses_nothing(tmp_path, monkeypatch, writes):
    left = iter(range(writes))
    fsync = os.fsync

    def filling(descriptor):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left.*/a/"):
        patch.setattr(os, "fsync", filling)
        CASE.run(out=tmp_path / "a")
    assert not list(tmp_path.rglob("*.partial"))
    assert not (tmp_path / "a" / "results.csv").exists()
    assert CASE.run(out=tmp_path / "a") == CASE.run()


def test_another_studys_results_are_never_overwritten_unasked(tmp_path):
    CASE.run(out=tmp_path)
    before = table(tmp_path)
    other = attrs.evolve(CASE, seed=1)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match=r"another study.*--overwrite"):
        other.run(out=tmp_path)
    assert table(tmp_path) == before
    assert other.run(out=tmp_path, overwrite=True) == other.run()
    assert (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "study.json").unlink()
    with pytest.raises(FileExistsError):
        other.run(out=tmp_path)


def test_an_edited_estimator_is_another_study(tmp_path):
    def version(number):
        class Mine(MaximumLikelihood):
            def estimate(self, link, received, symbols):
                return super().estimate(link, received * number, symbols)

        return attrs.evolve(CASE, estimators={"it": Mine(BOX)}, trials=10)

    assert version(1).run(out=tmp_path).rows == version(1).run(out=tmp_path).rows
    with pytest.raises(FileExistsError):
        version(2).run(out=tmp_path)


SLOW = """
import os, time
from estimators import MaximumLikelihood

class Slow(MaximumLikelihood):
    def estimate(self, link, received, symbols):
        if len(received) > 100 and os.environ.get("STALL"):
            time.sleep(60)
        return super().estimate(link, received, symbols)
"""
SCENARIO = """
preset = "paper"
snr_db = 0
trials = 301
waveforms = ["afdm"]
channels = ["cyclic"]
estimators = ["slow:Slow"]
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(("stop", "workers"), [("SIGINT", "2"), ("SIGKILL", "2")])
def test_a_stopped_command_resumes_to_the_same_bytes(tmp_path, wavebound, stop, workers):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "s.toml").write_text(SCENARIO)
    arguments = ["run", tmp_path / "s.toml", "--out", tmp_path / "a"]
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    start += "from scenarios._cli import main; raise SystemExit(main())"
    command = [sys.executable, "-c", start, *arguments, "--workers", workers]
    with subprocess.Popen(
        command, env={**os.environ, "STALL": "1"}, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            deadline = time.monotonic() + 50
            while len(list(tmp_path.glob("a/checkpoints/*.npz"))) < 3 and time.monotonic() < deadline:
                time.sleep(0.02)
            process.send_signal(getattr(signal, stop))
            errors = process.communicate(timeout=30)[1]  # ends only once the workers have gone too
        finally:
            process.kill()
    if stop == "SIGINT":
        assert (process.returncode, errors.count("\n")) == (130, 1)
    assert len(list(tmp_path.glob("a/checkpoints/*.npz"))) == 3
    assert not (tmp_path / "a" / "results.csv").exists()
    assert wavebound(*arguments).status == wavebound(*arguments[:-1], tmp_path / "b").status == 0
    assert table(tmp_path / "a") == table(tmp_path / "b")
