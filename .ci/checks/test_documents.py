"""Every block of code in the docs runs; every link and citation leads somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted(ROOT.glob("docs/*.md"))
COMMANDS = {"[coverage]": "coverage", "[track]": "track", "[precoding]": "precode"}
ENVIRONMENT = {
    **os.environ,
    "MPLBACKEND": "Agg",
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
}


def run(command, folder):
    done = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_code_in_a_page(page, tmp_path):
    def blocks(language):
        return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)

    (tmp_path / "capture.ci16").write_bytes(bytes(4000))
    run([sys.executable, "-W", "error::UserWarning", "-c", "\n".join(blocks("python"))], tmp_path)
    for line in "".join(blocks("sh")).splitlines():
        if line.startswith("wavebound"):
            run(["bash", "-c", line], tmp_path)
    for k, scenario in enumerate(blocks("toml")):
        (tmp_path / f"{k}.toml").write_text(scenario, encoding="utf-8")
        commands = [command for table, command in COMMANDS.items() if table in scenario]
        for command in commands or ["run"]:
            run(["wavebound", command, f"{k}.toml", "--out", f"out{k}"], tmp_path)


@pytest.mark.parametrize("page", [*ROOT.glob("*.md"), *PAGES], ids=lambda path: path.name)
def test_links(page):
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                link
            )


def test_each_citation_in_the_source_has_an_entry():
    sources = (ROOT / "docs/sources.md").read_text(encoding="utf-8")
    for package in ("waveforms", "bounds", "estimators", "scenarios"):
        text = " ".join(
            " ".join(each.read_text(encoding="utf-8") for each in (ROOT / package).rglob("*.py")).split()
        )
        for names, year in re.findall(r"([A-Z]\w+(?: and [A-Z]\w+| et al\.)?), (19\d\d|20[012]\d)\b", text):
            assert f"**{names} {year}.**" in sources


def test_the_readme_is_short():
    assert len((ROOT / "README.md").read_text(encoding="utf-8").splitlines()) <= 100
