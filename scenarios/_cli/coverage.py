"""The command `wavebound coverage`."""

from argparse import Namespace
from pathlib import Path

from scenarios._coverage.coverage import Coverage
from scenarios._files import brief_notes, write_text
from scenarios._output import reserved
from scenarios._plots.canvas import offscreen, save
from scenarios._record import OwnFiles, figure_files, starts_with
from scenarios._scenario.deployment import build_coverage
from scenarios._scenario.names import inside
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.usage import COVERAGE

_FIGURES = ("position", "velocity")
_FILES = ("coverage.csv", "coverage.json", "coverage.txt", *figure_files(*_FIGURES))
_MAX_NOTE_LINES = 6  # coverage.txt holds all the notes


def coverage(arguments: Namespace) -> None:
    """Compute the map of a scenario file, write its tables and figures, and print its summary."""
    scenario = Scenario.load(arguments.file)
    with inside(scenario.path):
        scenario._check_keys(COVERAGE)
    with reserved(arguments.out) as folder:
        own_files = OwnFiles(folder, "coverage", _unrecorded)
        own_files.check_new("a map", _FILES, arguments.overwrite)
        with inside(scenario.path):
            bounds = build_coverage(next(scenario._builders()).builder)
        with own_files.replacing() as staged:
            bounds.to_csv(staged / "coverage.csv")
            bounds.save(staged / "coverage.json")
            write_text(staged / "coverage.txt", bounds.summary() + "\n")
            for parameter in _FIGURES:
                figure, ax = offscreen(1)
                bounds.plot(parameter, ax=ax)
                save(figure, staged, parameter)
    print(*bounds._verdict(), *brief_notes(bounds.notes, _MAX_NOTE_LINES), sep="\n")
    print(
        f"Wrote position.png, velocity.png, coverage.csv, coverage.json and coverage.txt to {arguments.out}"
    )


def _unrecorded(folder: Path) -> list[str]:
    """List the files of a map in a folder that has no record of them, if its table and its text are there."""
    has_table = starts_with(folder / "coverage.csv", "x,y,position_std,velocity_std")
    has_summary = starts_with(folder / "coverage.txt", "The position bound is")
    if not (has_table and has_summary):
        return []
    try:
        Coverage.load(folder / "coverage.json")
    except (OSError, ValueError):  # earlier releases wrote no such file, so one that is there is the user's
        return [name for name in _FILES if name != "coverage.json"]
    return list(_FILES)
