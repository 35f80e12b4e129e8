"""After any failure a folder holds the old results or the new, whole, and no finished trial is lost."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import attrs
import pytest

from estimators import MaximumLikelihood
from scenarios import Results, write_frame
from scenarios._output import replacing, reserved
from scenarios._study.trials import Job
from scenarios._study.workers import run_tasks
from waveforms import CyclicChannel, Link

from common import at, rng, small, study, window

pytestmark = pytest.mark.usefixtures("no_figures")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

OLD = study(
    Link(small(), CyclicChannel()),
    MaximumLikelihood(window((0, 3), (-1, 1), small())),
    targets=at(1.3, 0.2, 1, small()),
)
NEW = attrs.evolve(OLD, seed=1)


def shown(folder):
    return {
        file.name: file.read_bytes() for file in folder.iterdir() if file.is_file() and file.name[0] != "."
    }


def fail_at(patch, owner, name, count, action):
    """Call `action` before call number `count` of a function."""
    calls = iter(range(10**6))
    function = getattr(owner, name)

    def wrapped(*arguments):
        if next(calls) == count:
            action()
        return function(*arguments)

    patch.setattr(owner, name, wrapped)


def refuse():
    raise PermissionError(13, "held open")


def write(folder, text, names):
    with reserved(folder), replacing(folder, "[abc]") as staged:
        for name in names:
            (staged / name).write_text(text)


@pytest.mark.parametrize("move", range(5))
@pytest.mark.parametrize("how", ["error", "interrupt", "kill"])
def test_a_replacement_is_all_or_nothing(tmp_path, monkeypatch, how, move):
    folder = tmp_path / "out"
    copy = tmp_path / "copy"
    write(folder, "old", "ab")
    (folder / "mine").write_text("mine")
    before = shown(folder)
    after = {"b": b"new", "c": b"new", "mine": b"mine"}
    actions = {
        "error": refuse,
        "interrupt": lambda: signal.raise_signal(signal.SIGINT),
        "kill": lambda: shutil.copytree(folder, copy),
    }
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        fail_at(patch, os, "replace", move, actions[how])
        try:
            write(folder, "new", "bc")
        except (PermissionError, KeyboardInterrupt) as error:
            assert how != "kill" and "staging" not in str(error)
        finally:
            signal.signal(signal.SIGINT, handler)
    if how == "kill":  # the copy is what a kill at that instant leaves
        assert not {b"old", b"new"} <= set(shown(copy).values())
        with reserved(folder := copy):
            pass
    assert shown(folder) == (before if how == "error" or not move else after)
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize("then", ["the same", "no overwrite", "the old study"])
@pytest.mark.parametrize("newcomer", [NEW, OLD], ids=["another", "itself"])
def test_an_interrupted_overwrite_loses_nothing(tmp_path, monkeypatch, blocks_run, newcomer, then):
    OLD.run(out=tmp_path)
    before = shown(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(PermissionError):
        fail_at(patch, Job, "run", 2, refuse)  # after the dry run and one block
        newcomer.run(out=tmp_path, overwrite=True)
    assert (shown(tmp_path), blocks_run) == (before, [(0, 50), (50, 50), (0, 50)])
    blocks_run.clear()
    case = OLD if then == "the old study" else newcomer
    assert case.run(out=tmp_path, overwrite=then == "the same") == Results.load(tmp_path)
    assert blocks_run == ([(50, 50)] if case is newcomer else [])
    assert Results.load(tmp_path) == case.run()
    if case is newcomer:
        assert len(list((tmp_path / "checkpoints").iterdir())) == 2


def test_overwriting_a_finished_study_starts_afresh_each_time(tmp_path, blocks_run):
    for _ in range(2):
        OLD.run(out=tmp_path, overwrite=True)
    assert len(blocks_run) == 4


def test_a_failed_write_keeps_the_old_study_and_the_new_trials(tmp_path, monkeypatch, blocks_run):
    OLD.run(out=tmp_path)
    before = shown(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(PermissionError):
        fail_at(patch, Results, "to_mat", 0, refuse)
        NEW.run(out=tmp_path, overwrite=True)
    assert shown(tmp_path) == before
    NEW.run(out=tmp_path, overwrite=True)
    assert len(blocks_run) == 4
    with pytest.raises(FileExistsError, match="another study"):
        OLD.run(out=tmp_path)


def test_a_frames_files_are_replaced_together(tmp_path, monkeypatch):
    first, second = small().random_symbols(rng(), 2)
    write_frame(tmp_path / "frame.cf32", small(), first)
    before = shown(tmp_path)
    with pytest.raises(PermissionError):
        fail_at(monkeypatch, os, "fsync", 1, refuse)
        write_frame(tmp_path / "frame.cf32", small(), second, overwrite=True)
    assert shown(tmp_path) == before


@pytest.mark.parametrize("command", ["compare", "tradeoff", "reproduce"])
def test_one_run_at_a_time(wavebound, tmp_path, command):
    with reserved(tmp_path):
        done = wavebound(command, "--out", tmp_path)
    assert (done.status, "Another run is writing" in done.err, os.listdir(tmp_path)) == (2, True, [])


STARTING = """
import os, signal, time
from concurrent import futures
signal.signal(signal.SIGINT, signal.default_int_handler)
def stop(*_, **__):
    os.killpg(0, signal.SIGINT) if {interrupt} else os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(30)
futures.wait = stop
from scenarios._study.workers import run_tasks
try:
    list(run_tasks(time.sleep, [(60,)] * 20, 2))
except KeyboardInterrupt:
    raise SystemExit(130)
"""


@posix
@pytest.mark.parametrize("interrupt", [False, True])
def test_workers_that_are_still_starting_end_with_their_parent(interrupt):
    """The run returns only when every process has let go of its pipes."""
    command = [sys.executable, "-c", STARTING.format(interrupt=interrupt)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=50, start_new_session=True, check=False
    )
    assert done.returncode == (130 if interrupt else -9)
    assert not interrupt or done.stderr == ""


def test_workers_serve_again_after_a_task_has_failed():
    with pytest.raises(ValueError, match="invalid literal"):
        list(run_tasks(int, [("1",), ("x",)] * 9, 2))
    assert sorted(run_tasks(int, [("1",), ("2",)], 2)) == [(0, 1), (1, 2)]


HOLDING = """
import sys
from scenarios._output import reserved
with reserved(sys.argv[1]):
    print("locked", flush=True)
    sys.stdin.read()
"""


def test_a_killed_run_leaves_no_lock_that_blocks(tmp_path):
    command = [sys.executable, "-c", HOLDING, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        assert holder.stdout.readline() == "locked\n"
        for _ in range(2):  # a refused run must leave the holder's lock in place
            with pytest.raises(FileExistsError, match="Another run is writing"), reserved(tmp_path):
                pass
        holder.kill()
    write(tmp_path, "new", "a")
    assert os.listdir(tmp_path) == ["a"]


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_still_written(tmp_path, monkeypatch, code):
    def no_locks(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", no_locks)
    (tmp_path / ".wavebound-lock").touch()  # as a killed run leaves it
    write(tmp_path, "new", "a")
    assert os.listdir(tmp_path) == ["a"]


@posix
def test_a_lock_on_a_file_that_its_holder_has_just_removed_does_not_count(tmp_path, monkeypatch):
    import fcntl

    fail_at(monkeypatch, fcntl, "flock", 0, (tmp_path / ".wavebound-lock").unlink)
    with suppress(FileExistsError), reserved(tmp_path):
        assert (tmp_path / ".wavebound-lock").exists()
