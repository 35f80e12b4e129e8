"""The command `wavebound coverage`."""

from argparse import Namespace
from pathlib import Path

from scenarios._cli.deployment_files import planned_files, write_files
from scenarios._coverage.table import Coverage
from scenarios._files import brief_notes
from scenarios._output import reserved
from scenarios._record import OwnFiles, figure_files, starts_with
from scenarios._scenario.coverage import build_coverage
from scenarios._scenario.names import inside
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.usage import COVERAGE

_MAX_NOTE_LINES = 6  # coverage.txt holds all the notes


def coverage(arguments: Namespace) -> None:
    """Compute the map of a scenario file, write its tables and figures, and print its summary."""
    scenario = Scenario.load(arguments.file)
    with inside(scenario.path):
        scenario._check_keys(COVERAGE)
        builder = next(scenario._builders()).builder
    with reserved(arguments.out) as folder:
        own_files = OwnFiles(folder, "coverage", _unrecorded)
        planned = [*planned_files(builder.spec, "coverage"), *figure_files("detection")]
        own_files.check_new("a map", planned, arguments.overwrite)
        with inside(scenario.path):
            bounds = build_coverage(builder)
        with own_files.replacing() as staged:
            written = write_files(bounds, staged, "coverage")
    print(*bounds._verdict(), *brief_notes(bounds.notes, _MAX_NOTE_LINES), sep="\n")
    print(f"Wrote {written} to {arguments.out}")


def _unrecorded(folder: Path) -> list[str]:
    """List the files of a map in a folder that has no record of them, if its table and its text are there."""
    has_table = starts_with(folder / "coverage.csv", "x,y,position_std,velocity_std")
    has_summary = starts_with(folder / "coverage.txt", "The position bound is")
    if not (has_table and has_summary):
        return []
    names = ["coverage.csv", "coverage.json", "coverage.txt", *figure_files("position", "velocity")]
    try:
        Coverage.load(folder / "coverage.json")
    except (OSError, ValueError):  # earlier releases wrote no such file, so one that is there is the user's
        return [name for name in names if name != "coverage.json"]
    return names
