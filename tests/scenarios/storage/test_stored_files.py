"""Files of each released format version still open whole. Never regenerate them: add a new folder."""

import csv
import runpy
import shutil
import warnings
from pathlib import Path

import attrs
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

from scenarios import Results, Scenario, StudyWarning

pytestmark = pytest.mark.usefixtures("no_figures", "no_ziv_zakai")

STORED = Path(__file__).parents[1] / "stored"
FIRST = runpy.run_path(str(STORED / "v1-python/studies.py"))["STUDIES"]
FOLDERS = sorted(file.parent for file in STORED.glob("*/*/results.json"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_results_load_with_every_value(folder, tmp_path):
    Results.load(folder).to_csv(tmp_path / "again.csv")
    with (
        open(folder / "results.csv", encoding="utf-8") as old,
        open(tmp_path / "again.csv", encoding="utf-8") as new,
    ):
        for then, now in zip(csv.DictReader(old), csv.DictReader(new), strict=True):
            assert list(then.items()) == list(now.items())[: len(then)]


def resume(study, folder, tmp_path):
    """The stored results, and those of running `study` on a copy of their folder."""
    return Results.load(folder), study.run(out=shutil.copytree(folder, tmp_path / "copy"))


def assert_same(old, new, tolerance, columns=("rmse", "outlier_rate", "frame_crb", "averaged_crb")):
    for name in columns:
        assert_allclose(
            *(results.column(name).astype(float) for results in (new, old)), tolerance, err_msg=name
        )


@pytest.mark.filterwarnings("ignore:.*(bandwidths differ|window is wider)")
@pytest.mark.parametrize("name", ["untouched", "uniform", "subclasses", "carrier"])
def test_blocks_that_no_correction_touches_are_reused(name, tmp_path, blocks_run):
    old, new = resume(FIRST[name], STORED / "v1-python" / name, tmp_path)
    assert blocks_run == []
    assert_same(old, new, 1e-9, ("rmse", "outlier_rate", "frame_crb"))
    assert_same(old, new, 0.01, ("averaged_crb",))
    assert set(new.column("edge_rate")) == {None}


def test_reused_blocks_hold_what_today_gives(tmp_path, blocks_run):
    more = attrs.evolve(FIRST["untouched"], trials=100)
    resumed = resume(more, STORED / "v1-python/untouched", tmp_path)[1]
    assert blocks_run == [(50, 50)]
    assert_same(resumed, more.run(), 1e-5, ("rmse", "outlier_rate", "normalised_rmse"))


@pytest.mark.filterwarnings("ignore:.*(window's edge|window is wider)")
@pytest.mark.parametrize("name", ["weak-pair", "sparse", "below-threshold", "wrapped"])
def test_blocks_that_a_correction_may_change_are_recomputed(name, tmp_path):
    with pytest.warns(StudyWarning, match="recomputed the trials that an earlier release had stored"):
        new = resume(FIRST[name], STORED / "v1-python" / name, tmp_path)[1]
    fresh = FIRST[name].run()
    assert new.rows == fresh.rows
    assert FIRST[name].run(out=tmp_path / "copy") == fresh  # they are today's now


def test_the_first_scenario_is_recognised_and_its_detector_run_again(tmp_path):
    with pytest.warns(StudyWarning, match="recomputed"):
        old, new = resume(Scenario.load(STORED / "v1/study.toml"), STORED / "v1/folder", tmp_path)
    assert_same(old.select(snr_db=10), new.select(snr_db=10), 1e-5, ("rmse", "frame_crb"))


def test_the_second_scenario_is_recomputed_since_its_search_was_corrected(tmp_path, blocks_run):
    with pytest.warns(StudyWarning, match="recomputed"):
        old, new = resume(Scenario.load(STORED / "v2/study.toml"), STORED / "v2/folder", tmp_path)
    assert blocks_run
    assert {row.missed for row in new.rows} == {0}
    assert_same(old, new, 1e-6, ("edge_rate", "unknown_data_crb", "carrier"))
    # The same peaks, climbed from other starts to within 0.01 nats.
    assert_same(old, new, 1e-3, ("rmse", "normalised_rmse", "channel_nmse"))
    then, now = (
        loadmat(folder / "results.mat", simplify_cells=True)
        for folder in (STORED / "v2/folder", tmp_path / "copy")
    )
    assert then["format_version"] == 2
    assert then["results"].keys() <= now["results"].keys()


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
@pytest.mark.parametrize("name", ["function", "arrays"])
def test_the_second_releases_studies_resume_and_draw_the_same_trials(name, tmp_path, blocks_run):
    study = runpy.run_path(str(STORED / "v2-python/studies.py"))["STUDIES"][name]
    old, new = resume(study, STORED / "v2-python" / name, tmp_path)
    assert blocks_run == []
    assert {row.missed for row in new.rows} == {None}
    assert_same(old, new, 1e-9)
    assert_same(old, study.run(), 1e-4)


def test_hits_that_were_judged_by_too_narrow_a_cell_are_recomputed(tmp_path):
    study = runpy.run_path(str(STORED / "v2-python/studies.py"))["STUDIES"]["narrow"]
    with pytest.warns(StudyWarning, match="recomputed"):
        old, new = resume(study, STORED / "v2-python/narrow", tmp_path)
    assert new.rows[0].outlier_rate < old.rows[0].outlier_rate


@pytest.mark.parametrize(
    ("name", "recomputed"), [("oscillator", False), ("amplifier", True), ("detector", True)]
)
def test_blocks_of_version_3_are_recomputed_where_a_correction_changes_them(
    name, recomputed, tmp_path, blocks_run
):
    study = runpy.run_path(str(STORED / "v3-python/studies.py"))["STUDIES"][name]
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        old, new = resume(study, STORED / "v3-python" / name, tmp_path)
        assert bool(blocks_run) == any("recomputed" in note for note in new.notes) == recomputed
        assert_same(study.run(), new, 1e-6)
    if name != "detector":  # its one strong target was found then too
        assert (new.rows[0].rmse == pytest.approx(old.rows[0].rmse, rel=1e-6, abs=0)) != recomputed


@pytest.mark.parametrize("name", ["squint", "no-carrier", "no-array", "narrow-band"])
def test_blocks_of_version_4_are_recomputed_only_where_arrays_now_squint(name, tmp_path, blocks_run):
    study = runpy.run_path(str(STORED / "v4-python/studies.py"))["STUDIES"][name]
    recomputed = name == "squint"
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        old, new = resume(study, STORED / "v4-python" / name, tmp_path)
        assert bool(blocks_run) == any("recomputed" in note for note in new.notes) == recomputed
        assert_same(study.run(), new, 1e-6)
    assert (new.rows[0].rmse == pytest.approx(old.rows[0].rmse, rel=1e-6, abs=0)) != recomputed
