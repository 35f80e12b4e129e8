"""wavebound compare and wavebound run."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from scenarios._cli.flags import add_window, link_content
from scenarios._scenario.scenario import Scenario
from scenarios._study.plan import StudyWarning

_CONNECT_SECONDS = 10


def compare(arguments: Namespace) -> None:
    """Run the study that the flags describe."""
    content = link_content(arguments)
    add_window(content, arguments)
    _run(Scenario(content), arguments)


def run(arguments: Namespace) -> None:
    """Run the study in a file."""
    _run(Scenario.load(arguments.file, trials=arguments.trials), arguments)


def _run(scenario: Scenario, arguments: Namespace) -> None:
    warnings.simplefilter("ignore", StudyWarning)  # the notes follow the table
    with _client(arguments.scheduler) as client:
        results = scenario.run(
            arguments.workers, client=client, out=arguments.out, overwrite=arguments.overwrite
        )
    print(results)
    print(f"\nWrote results.csv, results.json, results.mat and the figures to {arguments.out}")


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask; install it with: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"--scheduler {address} does not answer ({error}); start one with `dask scheduler`."
        ) from None
    with client:
        yield client
