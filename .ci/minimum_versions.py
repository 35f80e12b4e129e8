"""Print each dependency pinned to the least version that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
needed = (*project["dependencies"], *extras["dask"], *extras["sigmf"], *extras["hdf5"])
print(*(each.replace(">=", "==") for each in needed))
