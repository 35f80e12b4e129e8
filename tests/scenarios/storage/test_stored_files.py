"""Files of each released format version still open whole. Never regenerate them: add a new folder."""

import csv
import shutil
from pathlib import Path

import pytest

from scenarios import Results, Scenario
from scenarios._study.trials import Job

from common import close

STORED = sorted((Path(__file__).parents[1] / "stored").iterdir())


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_results_load_with_every_value(stored, tmp_path):
    Results.load(stored / "folder").to_csv(tmp_path / "again.csv")
    with (
        open(stored / "folder/results.csv", encoding="utf-8") as old,
        open(tmp_path / "again.csv", encoding="utf-8") as new,
    ):
        assert all(
            then.items() <= now.items()
            for then, now in zip(csv.DictReader(old), csv.DictReader(new), strict=True)
        )


@pytest.mark.filterwarnings("ignore:.*recomputed")
@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_the_scenario_resumes_from_its_checkpoints(stored, tmp_path, monkeypatch, no_figures):
    lengths, run = set(), Job.run
    monkeypatch.setattr(Job, "run", lambda job, start, trials: lengths.add(trials) or run(job, start, trials))
    folder = shutil.copytree(stored / "folder", tmp_path / "folder")
    results = Scenario.load(stored / "study.toml").run(out=folder)
    assert lengths == {1, 50}
    assert results.column("rmse").tolist() == close(
        Results.load(stored / "folder").column("rmse").tolist(), 1e-6
    )
