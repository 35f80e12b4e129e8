"""Runs each example, and writes a page with its figure, its output and its code. Unchanged ones are kept."""

import ast
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_DOCS = Path(__file__).parents[1]
_FOLDER = _DOCS / "gallery"


def _page(script: Path) -> str:
    """Write the example's page if it is out of date, and return its entry in the overview."""
    page = _FOLDER / f"{script.stem}.md"
    figure = f"{script.stem}.png"
    code = script.read_text("utf-8")
    about = ast.get_docstring(ast.parse(code)) or ""
    if not page.exists() or page.stat().st_mtime < script.stat().st_mtime:
        environment = os.environ | {"MPLBACKEND": "Agg", "OMP_NUM_THREADS": "1", "PYTHONUTF8": "1"}
        with tempfile.TemporaryDirectory() as folder:
            done = subprocess.run(
                [sys.executable, script], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
            )
            if done.returncode:
                raise RuntimeError(f"{script.name} failed:\n{done.stderr}")
            (_FOLDER / figure).write_bytes(Path(folder, figure).read_bytes())
        output = f"```text\n{done.stdout}```" if done.stdout else ""
        page.write_text(
            f"# {script.name}\n\n{about}\n\n![]({figure})\n\n```python\n{code}```\n\n{output}\n", "utf-8"
        )
    thumbnail = f"```{{image}} {figure}\n:height: 240px\n```\n"
    return f"## [{script.name}]({page.name})\n\n{about.splitlines()[0]}\n\n{thumbnail}"


def _build(_app: object) -> None:
    _FOLDER.mkdir(exist_ok=True)
    scripts = sorted((_DOCS.parent / "examples").glob("*.py"))
    with ThreadPoolExecutor(2) as pool:
        entries = list(pool.map(_page, scripts))
    contents = "```{toctree}\n:hidden:\n\n" + "".join(f"{script.stem}\n" for script in scripts) + "```\n"
    (_FOLDER / "index.md").write_text("\n".join(["# Examples\n", *entries, contents]), "utf-8")


def setup(app) -> dict[str, bool]:
    app.connect("builder-inited", _build)
    return {"parallel_read_safe": True}
