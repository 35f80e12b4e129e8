"""A study's output folder: whose it is, and what goes into it."""

import re
import time
from pathlib import Path

import numpy as np

from scenarios._files import PathLike
from scenarios._plots.canvas import save
from scenarios._results import files
from scenarios._results.curves import abscissa, curves, one_snr_each
from scenarios._results.measures import own_measure, physical_measure
from scenarios._results.plots import plot_detection, plot_rmse
from scenarios._results.results import Results
from scenarios._results.row import value_of

_MANIFEST, _FORMAT, _VERSION = "study.json", "wavebound-study", 1
_OUTPUTS = re.compile(r"results\.(csv|json|mat)|(rmse|channel_nmse|detection)(-sweep\d+)?\.(png|pdf)")
_BLOCKS = re.compile(r"[0-9a-f]{16}-\d+-\d+\.npz")
_PARTIAL = re.compile(r"\..+\.[0-9a-f]{8}\.partial")
_MOST_CURVES = 12


class StudyFolder:
    """Only files with the names that a study writes are ever replaced or removed."""

    def __init__(self, path: PathLike) -> None:
        self.path, self.opened = Path(path), time.time()
        self.blocks = self.path / "checkpoints"
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"out={str(path)!r} is a file; pass a folder.")

    def claim(self, identity: str, overwrite: bool) -> Path:
        """Mark the folder as this study's, unless it holds another's work. Returns where blocks go."""
        manifest = self.path / _MANIFEST
        work = _matching(self.path, _OUTPUTS) + _matching(self.blocks, _BLOCKS)
        if overwrite:
            for file in work:
                file.unlink()
        else:
            stored = files.read_document(manifest, _FORMAT, _VERSION) if manifest.exists() else {}
            if stored.get("study") == identity:
                return self.blocks
            if work:
                raise FileExistsError(
                    f"{self.path} holds the results of another study ({work[0].name}); choose another "
                    "folder, or replace them with --overwrite (overwrite=True in Python)."
                )
        files.write_document(manifest, _FORMAT, _VERSION, {"study": identity})
        return self.blocks

    def write(self, results: Results) -> None:
        """Write the tables and figures, and clear away what a killed run left half written."""
        results.save(self.path / files.NAME)
        results.to_csv(self.path / "results.csv")
        results.to_mat(self.path / "results.mat")
        self._draw(results)
        for file in _matching(self.path, _PARTIAL) + _matching(self.blocks, _PARTIAL):
            if file.stat().st_mtime < self.opened:
                file.unlink(missing_ok=True)

    def _draw(self, results: Results) -> None:
        """One figure against the SNR, and one against each swept value."""
        swept, main = list(results.rows[0].setting), abscissa(results.rows)
        views = {"": main} | {f"-sweep{k + 1}": name for k, name in enumerate(swept) if name != main}
        levels = [] if one_snr_each(results.rows) else ["snr_db"]
        for suffix, x in views.items():
            rows = _legible(results, x, [name for name in (*levels, *swept) if name != x]).rows
            measure = own_measure if any(row.carrier is None for row in rows) else physical_measure
            names = list(dict.fromkeys(measure(row).name for row in rows if row.parameter))
            drawn = {}
            if names:
                drawn["rmse"] = plot_rmse(rows, names, x, None, on_screen=False)
            if any(row.channel_nmse is not None for row in rows):
                drawn["channel_nmse"] = plot_rmse(rows, "channel_nmse", x, None, on_screen=False)
            if any(row.false_alarm_rate is not None for row in rows):
                drawn["detection"] = plot_detection(rows, x, None, on_screen=False)
            for name, panels in drawn.items():
                save(np.ravel(panels)[0].figure, self.path, name + suffix)


def _matching(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    return sorted(file for file in folder.glob("*") if pattern.fullmatch(file.name) and file.is_file())


def _legible(results: Results, x: str, others: list[str]) -> Results:
    """Hold the other axes at their last value, one by one, until a panel's curves are few enough to read."""
    for name in others:
        if len({key.without("parameter", "channel") for key in curves(results.rows, x)}) > _MOST_CURVES:
            results = results.select(**{name: value_of(results.rows[-1], name)})
    return results
