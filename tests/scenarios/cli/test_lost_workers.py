"""The command in a process of its own, since only there does it show what libraries log."""

import logging
import subprocess
import sys
import time

import pytest

COMMAND = [sys.executable, "-c", "from scenarios._cli import main; raise SystemExit(main())", "run"]
STUDY = 'preset = "paper"\nsnr_db = 10\ntrials = 200\nchannels = ["cyclic"]\n'
FATAL = """
import os
from estimators import MaximumLikelihood

class Fatal(MaximumLikelihood):
    def estimate(self, link, received, symbols):
        if len(received) > 10:
            os._exit(1)
        return super().estimate(link, received, symbols)
"""


def start(folder, text, *flags):
    (folder / "study.toml").write_text(text)
    words = [*COMMAND, folder / "study.toml", "--out", folder / "out", *flags]
    return subprocess.Popen(words, stderr=subprocess.PIPE, text=True)


def assert_says_how_to_resume(process, cause):
    (line,) = process.communicate()[1].splitlines()
    assert (process.returncode, cause in line, line.count("the same command resumes")) == (2, True, 1)


def test_a_killed_worker(tmp_path):
    (tmp_path / "fatal.py").write_text(FATAL)
    assert_says_how_to_resume(
        start(tmp_path, STUDY + 'estimators = ["fatal:Fatal"]', "--workers", "2"), "worker"
    )


def test_a_lost_scheduler(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        process = start(tmp_path, STUDY, "--scheduler", cluster.scheduler_address)
        while not cluster.scheduler.tasks and process.poll() is None:
            time.sleep(0.05)
    assert_says_how_to_resume(process, "scheduler")
