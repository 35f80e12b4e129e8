"""The API reference lists every public name exactly once, and gives it one page."""

import importlib
import pkgutil
from pathlib import Path

import pytest
from sphinx.ext.autosummary.generate import find_autosummary_in_files

API = Path(__file__).parents[2] / "docs" / "api"
PACKAGES = ("waveforms", "bounds", "bounds.lyu_shi", "estimators", "scenarios")


def table_rows(package):
    """Return the rows of the summary tables on a package's page."""
    return find_autosummary_in_files([str(API / f"{package}.rst")])


@pytest.mark.parametrize("package", PACKAGES)
def test_the_tables_list_each_public_name_once(package):
    listed = [row.name.rpartition(".")[2] for row in table_rows(package)]
    assert sorted(listed) == sorted(importlib.import_module(package).__all__)


@pytest.mark.parametrize("package", PACKAGES)
def test_each_public_name_has_one_page(package):
    """A class that two packages export has its page under only one of them."""
    rows = [row for other in PACKAGES for row in table_rows(other)]
    with_page = [pkgutil.resolve_name(row.name) for row in rows if row.path]  # the table has a toctree
    module = importlib.import_module(package)
    for name in module.__all__:
        assert with_page.count(getattr(module, name)) == 1, name
