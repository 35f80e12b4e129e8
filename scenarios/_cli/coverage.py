"""wavebound coverage."""

from argparse import Namespace
from pathlib import Path

from scenarios._files import brief_notes, write_text
from scenarios._output import reserved
from scenarios._plots.canvas import offscreen, save
from scenarios._record import OwnFiles, figure_files, starts_with
from scenarios._scenario.deployment import build_coverage
from scenarios._scenario.names import inside
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.usage import COVERAGE

_FILES = ("coverage.csv", "coverage.txt", *figure_files("position", "velocity"))


def coverage(arguments: Namespace) -> None:
    """Print the map's summary, and write its table and figures."""
    scenario = Scenario.load(arguments.file)
    with inside(scenario.path):
        scenario._check_keys(COVERAGE)
    with reserved(arguments.out) as folder:
        own_files = OwnFiles(folder, "coverage", _unrecorded)
        own_files.check_new("a map", _FILES, arguments.overwrite)
        with inside(scenario.path):
            found = build_coverage(next(scenario._builders()).builder)
        with own_files.replacing() as staged:
            found.to_csv(staged / "coverage.csv")
            write_text(staged / "coverage.txt", found.summary() + "\n")
            for name in ("position", "velocity"):
                figure, panel = offscreen(1)
                found.plot(name, ax=panel)
                save(figure, staged, name)
    print(*found.summary().splitlines()[:2], *brief_notes(found.notes, 6), sep="\n")
    print(f"Wrote position.png, velocity.png, coverage.csv and coverage.txt to {arguments.out}")


def _unrecorded(folder: Path) -> tuple[str, ...]:
    """List the files of a map that has no record, if its table and its text are there."""
    table = starts_with(folder / "coverage.csv", "x,y,position_std,velocity_std")
    return _FILES if table and starts_with(folder / "coverage.txt", "The position bound is") else ()
