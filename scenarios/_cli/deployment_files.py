"""The files that `wavebound coverage` and `wavebound track` write."""

from pathlib import Path

from scenarios._coverage.table import Coverage
from scenarios._files import write_text
from scenarios._plots.canvas import offscreen, save
from scenarios._record import figure_files
from scenarios._scenario.schema import Spec
from scenarios._tracking.tracking import Tracking
from waveforms._core import announced, tracked


def planned_files(spec: Spec, stem: str, prefix: str = "") -> list[str]:
    """List the tables called `stem`, and the figures of the bounds, whose names start with `prefix`."""
    parameters = ["position", "velocity"]
    if any(len(pair.tx or ()) == 3 for pair in spec.pairs or ()):
        parameters += ["horizontal", "vertical"]
    figures = figure_files(*(prefix + parameter for parameter in parameters))
    return [f"{stem}.csv", f"{stem}.json", f"{stem}.txt", *figures]


def write_files(table: Coverage | Tracking, folder: Path, stem: str, prefix: str = "") -> str:
    """Write `table`, its summary and a figure of each parameter, and return a phrase that lists them."""
    with announced("tables"):
        table.to_csv(folder / f"{stem}.csv")
        table.save(folder / f"{stem}.json")
    write_text(folder / f"{stem}.txt", table.summary() + "\n")
    for parameter in tracked(table.parameters, "figures"):
        figure, ax = offscreen(1)
        table.plot(parameter, ax=ax)
        save(figure, folder, prefix + parameter)
    figures = ", ".join(f"{prefix}{parameter}.png" for parameter in table.parameters)
    return f"{figures}, {stem}.csv, {stem}.json and {stem}.txt"
