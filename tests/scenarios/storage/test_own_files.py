"""A command replaces or removes only the files that it wrote itself."""

import shutil
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from estimators import MaximumLikelihood
from scenarios import Results, write_frame
from scenarios._design.comparison_result import unrecorded_files
from scenarios._mat import save_mat
from scenarios._output import reserved
from scenarios._record import OwnFiles
from waveforms import CyclicChannel, Link

from common import at, rng, small, study, window

pytestmark = pytest.mark.usefixtures("no_figures")

STORED = Path(__file__).parents[1] / "stored"
STUDY = study(
    Link(small(), CyclicChannel()),
    MaximumLikelihood(window((0, 3), (-1, 1), small())),
    targets=at(1.3, 0.2, 1, small()),
    trials=4,
)
MAP = """snr_db = 10
grid = { N = 16, P = 8, sample_rate = 1e6, carrier = 3e9 }
waveforms = ["ofdm"]
pairs = [{ tx = [0, 0] }, { tx = [50, 0] }, { tx = [0, 50] }]
coverage = { x = [20, 25], y = [20, 25], points = 3 }"""


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text("mine")


def intact(folder, *names):
    return all((folder / name).read_text() == "mine" for name in names)


def write(folder, command, *names):
    with reserved(folder), OwnFiles(folder, command, lambda _: ()).replacing() as staged:
        for name in names:
            (staged / name).write_text(command)


def test_a_command_removes_its_own_outdated_files_alone(tmp_path):
    write(tmp_path, "design", "frame-1.json", "frame-2.json", "frame-3.json")
    write(tmp_path, "coverage", "map.png")
    put(tmp_path, "frame-mine.json", "frame-2.json")
    write(tmp_path, "design", "frame-3.json")
    assert sorted(file.name for file in tmp_path.glob("[!.]*")) == [
        "frame-2.json",
        "frame-3.json",
        "frame-mine.json",
        "map.png",
    ]
    with pytest.raises(FileExistsError, match=r"frame-mine\.json is in the way"):
        write(tmp_path, "design", "frame-3.json", "frame-mine.json")
    assert intact(tmp_path, "frame-mine.json", "frame-2.json")


def test_an_edited_file_is_kept_beside_the_new_one(tmp_path):
    STUDY.run(out=tmp_path)
    wanted = (tmp_path / "results.csv").read_bytes()
    put(tmp_path, "results.csv", "results.edited-1.csv")
    with pytest.warns(UserWarning, match=r"had been changed, and that version is now results\.edited-2\.csv"):
        STUDY.run(out=tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == wanted
    assert intact(tmp_path, "results.edited-1.csv", "results.edited-2.csv")


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "an earlier release's"])
def test_overwriting_a_study_keeps_files_that_only_look_like_its_own(tmp_path, recorded):
    STUDY.run(out=tmp_path)
    if not recorded:
        (tmp_path / ".wavebound-files.json").unlink()
    mine = (
        "detection.png",
        "rmse-sweep1.pdf",
        "checkpoints/0123456789abcdef-0-5.npz",
        "checkpoints/replaced/a.txt",
    )
    put(tmp_path, *mine)
    other = attrs.evolve(STUDY, seed=1).run(out=tmp_path, overwrite=True)
    assert intact(tmp_path, *mine)
    assert Results.load(tmp_path) == other


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("compare", "results.csv"),
        ("compare", "rmse.png"),
        ("tradeoff", "tradeoff.txt"),
        ("design", "design.txt"),
        ("coverage", "position.png"),
        ("reproduce", "report.md"),
    ],
)
def test_no_command_replaces_a_users_file_even_when_told_to_overwrite(wavebound, tmp_path, command, name):
    put(tmp_path / "out", name)
    (tmp_path / "map.toml").write_text(MAP)
    flags = {"coverage": [tmp_path / "map.toml", "--overwrite"], "reproduce": []}.get(
        command, ["--overwrite"]
    )
    done = wavebound(command, *flags, "--out", tmp_path / "out")
    assert (done.status, f"{name} is in the way" in done.err) == (2, True)
    assert [file.name for file in (tmp_path / "out").iterdir()] == [name]
    assert intact(tmp_path / "out", name)


def test_an_earlier_releases_design_is_known_by_its_table(tmp_path):
    shutil.copytree(STORED / "v1-design", tmp_path, dirs_exist_ok=True)
    put(
        tmp_path,
        "frame-mine.json",
        "frame-ofdm-9.json",
        "frame-ofdm-0.96.mat",
        "frame-ofdm-0.96.png",
        "frame-ofdm-1.2.png",
    )
    names = OwnFiles(tmp_path, "design", unrecorded_files).names
    assert names == ["design.csv", "frame-ofdm-0.96.mat", "frame-ofdm-1.2.json", "frame-ofdm-1.2.png"]


def test_an_even_map_is_drawn_and_an_earlier_releases_can_be_overwritten(wavebound, tmp_path):
    (tmp_path / "map.toml").write_text(MAP)
    (tmp_path / "coverage.csv").write_text("x,y,position_std,velocity_std\n")
    (tmp_path / "coverage.txt").write_text("The position bound is at most 1 m")
    put(tmp_path, "position.png")
    assert "holds a map already" in wavebound("coverage", tmp_path / "map.toml", "--out", tmp_path).err
    assert wavebound("coverage", tmp_path / "map.toml", "--out", tmp_path, "--overwrite").status == 0
    assert (tmp_path / "position.png").read_bytes().startswith(b"\x89PNG")


def test_a_name_may_fill_the_file_systems_limit_in_bytes(tmp_path):
    (file,) = write_frame(tmp_path / ("波" * 83 + ".mat"), small(), small().random_symbols(rng()))
    assert list(tmp_path.iterdir()) == [file]


def test_a_matlab_file_reads_as_scipys_would_and_holds_utf16(tmp_path):
    numbers = {
        "a": np.arange(6.0).reshape(2, 3) * 1j,
        "b": np.array([1.5, np.nan]),
        "c": 3,
        "d": "",
        "e": {"x": 2.0},
    }
    texts = ["μ = 0", "波", "", "ab"]
    save_mat(tmp_path / "ours.mat", numbers | {"texts": texts, "none": [], "emoji": "a😀"})
    savemat(
        tmp_path / "theirs.mat",
        numbers | {"texts": np.array(texts, object), "none": np.array([], object)},
        oned_as="column",
    )
    ours, theirs = (loadmat(tmp_path / name) for name in ("ours.mat", "theirs.mat"))
    for name in (*numbers, "texts", "none"):
        assert repr(ours[name]) == repr(theirs[name])
    assert ours["emoji"][0] == r"a\U0001f600"
    assert "μ = 0".encode("utf-16-le") in (tmp_path / "ours.mat").read_bytes()
