import gc
import sys
from importlib.util import find_spec
from types import SimpleNamespace

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from scenarios._cli import main
from scenarios._storage.folder import StudyFolder

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The examples in the docstrings of precoding need its extra."""
    if find_spec("cvxpy") is None:
        for item in items:
            if item.name.startswith("scenarios._precoding."):
                item.add_marker(pytest.mark.skip(reason="needs the extra 'precoding'"))


def pytest_collection_finish():
    """What is imported by now stays, so the garbage collector skips it. The rest it visits seldom."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The matrices here are small, so threads only get in each other's way."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def wavebound(capsys):
    """Runs the command in this process."""

    def run(*arguments):
        try:
            status = main([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of a small study's time, and other tests draw them."""
    monkeypatch.setattr(StudyFolder, "_draw", lambda *_: None)
