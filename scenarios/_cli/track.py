"""The command `wavebound track`."""

from argparse import Namespace

import attrs

from scenarios._cli.deployment_files import planned_files, write_files
from scenarios._files import brief_notes
from scenarios._output import reserved
from scenarios._record import OwnFiles
from scenarios._scenario.names import inside
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.track import build_tracks
from scenarios._scenario.usage import TRACK
from scenarios._tracking.tracking import Tracking

_FIGURE_PREFIX = "tracking_"  # so that a map's figures may share the folder
_MAX_NOTE_LINES = 6  # tracking.txt holds all the notes


def track(arguments: Namespace) -> None:
    """Bound the track of a scenario file for each of its links, write the results, and print the table."""
    scenario = Scenario.load(arguments.file)
    with inside(scenario.path):
        left_out = scenario._check_keys(TRACK)
    with reserved(arguments.out) as folder:
        own_files = OwnFiles(folder, "track", lambda _: ())
        planned = planned_files(scenario._spec(), "tracking", _FIGURE_PREFIX)
        own_files.check_new("a track", planned, arguments.overwrite)
        with inside(scenario.path):
            table = Tracking.of(build_tracks(scenario))
        caveats = [f"The bound is {phrase}." for phrase in left_out]
        table = attrs.evolve(table, notes=(*caveats, *table.notes))
        with own_files.replacing() as staged:
            written = write_files(table, staged, "tracking", _FIGURE_PREFIX)
    print(attrs.evolve(table, notes=()), *brief_notes(table.notes, _MAX_NOTE_LINES), sep="\n")
    print(f"Wrote {written} to {arguments.out}")
