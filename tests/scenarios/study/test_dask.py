"""A real cluster of two worker processes on loopback."""

import logging
import os
import signal
import threading

import attrs
import pytest

from estimators import MaximumLikelihood, PilotAidedML
from waveforms import CyclicChannel, LinearArray, Link, PilotFrame

from common import AFDM9, PLAIN, at, study, window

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
    flags = ["compare", "--trials", 60, "--snr-db", 0, "--channel", "cyclic", "--out"]
    assert wavebound(*flags, tmp_path / "a", "--scheduler", client.scheduler.address).status == 0
    assert wavebound(*flags, tmp_path / "b").status == 0
    assert (tmp_path / "a/results.csv").read_bytes() == (tmp_path / "b/results.csv").read_bytes()


def test_unknown_data_and_arrays_give_the_same_rows(client):
    link = Link(PLAIN, CyclicChannel(), rx_array=LinearArray(2))
    ml = PilotAidedML(attrs.evolve(window((1, 2), (-1, 1)), angle=(-1, 1)))
    case = study(link, ml, targets=at(1.3, 0.2), symbols=PilotFrame.comb(PLAIN), data="unknown", trials=3)
    assert case.run(client=client) == case.run()


def test_the_same_results_when_a_worker_is_killed(client, tmp_path):
    marker = str(tmp_path / "killed")
    parent = os.getpid()

    class Fatal(MaximumLikelihood):
        def estimate(self, link, received, symbols):
            if len(received) == 300 and os.getpid() != parent and not os.path.exists(marker):
                os.mkdir(marker)
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return super().estimate(link, received, symbols)

    case = study(Link(AFDM9), Fatal(window((1, 2), (-5, -3))), snr_db=[-10, 10], trials=600)
    assert case.run(client=client) == case.run()
    assert os.path.exists(marker)
    with pytest.raises(ValueError, match="workers=2 has no effect on a Dask cluster"):
        case.run(2, client=client)


def test_a_lost_scheduler_gives_one_line():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "0.5s"}),
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        distributed.Client(cluster.scheduler_address, timeout=1, set_as_default=False) as doomed_client,
    ):
        closer = threading.Timer(0.5, lambda: cluster.sync(cluster.scheduler.close))
        closer.start()
        with pytest.raises(ConnectionError, match=r"^The Dask scheduler was lost.*resumes\.$"):
            study(Link(AFDM9)).run(client=doomed_client)
        closer.join()
