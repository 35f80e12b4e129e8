"""wavebound compare and wavebound run: run a Monte Carlo study from flags, or from a file."""

import logging
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from scenarios._cli.flags import builder_of, link_content, pin_known
from scenarios._scenario.scenario import Scenario
from scenarios._study.plan import StudyWarning

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")


def compare(arguments: Namespace) -> None:
    """Run the study that the flags describe."""
    content = link_content(arguments)
    pin_known(content, arguments.known)
    if "delay" not in builder_of(content).sides():
        raise ValueError("--prefix-length 0 leaves no delays to search; pass --delay-window LOWEST HIGHEST.")
    _run(Scenario(content), arguments)


def run(arguments: Namespace) -> None:
    """Run the study in a file."""
    _run(Scenario.load(arguments.file, trials=arguments.trials), arguments)


def _run(scenario: Scenario, arguments: Namespace) -> None:
    warnings.simplefilter("ignore", StudyWarning)  # the summary holds the notes
    with _client(arguments.scheduler) as client:
        results = scenario.run(
            arguments.workers, client=client, out=arguments.out, overwrite=arguments.overwrite
        )
    if not arguments.brief:
        print(results.table())
        print(f"\nWrote results.csv, results.json, results.mat and the figures to {arguments.out}\n")
    print(results.summary())


@contextmanager
def _client(address: str | None) -> Iterator["Client | None"]:
    """Yield a Dask client of the scheduler at `address`, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask; install it with: pip install distributed") from None
    with _without_logging():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(
                f"--scheduler {address} does not answer ({error}); start one with `dask scheduler`."
            ) from None
        with client:
            yield client


@contextmanager
def _without_logging() -> Iterator[None]:
    """Silence Dask, which logs a traceback for each lost connection. The study reports that in one line."""
    old_levels = {logger: logger.level for logger in map(logging.getLogger, _DASK_LOGGERS)}
    try:
        for logger in old_levels:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in old_levels.items():
            logger.setLevel(level)
