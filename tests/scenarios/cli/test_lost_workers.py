"""What the command says when a worker or the scheduler goes away."""

import logging
import subprocess
import sys
import time

import pytest

COMMAND = [sys.executable, "-c", "from scenarios._cli import main; raise SystemExit(main())", "run"]
STUDY = 'preset = "paper"\nsnr_db = 10\ntrials = 200\nchannels = ["cyclic"]\n'
FATAL = """
import multiprocessing, os
from estimators import MaximumLikelihood

class Fatal(MaximumLikelihood):
    def estimate(self, link, received, symbols):
        if multiprocessing.parent_process():
            os._exit(1)
        return super().estimate(link, received, symbols)
"""


def assert_says_how_to_resume(status, said, cause):
    (line,) = said.splitlines()
    assert (status, cause in line, line.count("the same command resumes")) == (2, True, 1)


def test_a_killed_worker(wavebound, tmp_path):
    (tmp_path / "fatal.py").write_text(FATAL)
    (tmp_path / "study.toml").write_text(STUDY + 'estimators = ["fatal:Fatal"]')
    done = wavebound("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--workers", 2)
    assert_says_how_to_resume(done.status, done.err, "worker")


def test_a_lost_scheduler(tmp_path):
    """In a process of its own, since only there does the command show what Dask logs."""
    distributed = pytest.importorskip("distributed")
    (tmp_path / "study.toml").write_text(STUDY)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        flags = [tmp_path / "study.toml", "--out", tmp_path / "out", "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen([*COMMAND, *flags], stderr=subprocess.PIPE, text=True)
        while not cluster.scheduler.tasks and process.poll() is None:
            time.sleep(0.05)
    said = process.communicate()[1]
    assert_says_how_to_resume(process.returncode, said, "scheduler")
