"""A real cluster of two worker processes on loopback."""

import logging
import os
import signal

import pytest

from estimators import MaximumLikelihood
from waveforms import Link

from common import AFDM9, WINDOW, study

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_the_command_gives_the_same_bytes(client, wavebound, tmp_path, no_figures):
    flags = ["compare", "--trials", 120, "--snr-db", 0, "--channel", "cyclic", "--out"]
    assert wavebound(*flags, tmp_path / "a", "--scheduler", client.scheduler.address).status == 0
    assert wavebound(*flags, tmp_path / "b").status == 0
    assert (tmp_path / "a/results.csv").read_bytes() == (tmp_path / "b/results.csv").read_bytes()


def test_the_same_results_when_a_worker_is_killed(client, tmp_path):
    marker, parent = str(tmp_path / "killed"), os.getpid()

    class Fatal(MaximumLikelihood):
        def estimate(self, link, received, symbols):
            if len(received) == 300 and os.getpid() != parent and not os.path.exists(marker):
                os.mkdir(marker)
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return super().estimate(link, received, symbols)

    case = study(Link(AFDM9), Fatal(WINDOW), snr_db=[-10, 10], trials=1200)
    assert case.run(client=client) == case.run()
    assert os.path.exists(marker)
    with pytest.raises(ValueError, match="workers=2 has no effect on a Dask cluster"):
        case.run(2, client=client)
