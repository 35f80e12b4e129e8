"""The rules of docs/architecture.md: who may import whom, and through which door."""

import ast
import graphlib
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Top first. A folder or loose module imports only from those after it.
ORDER = {
    "scenarios": "_cli _reproduce _scenario _coverage _tracking _design _precoding _communication "
    "_study _storage _results _plots _captures _record _output _mat _files",
    "estimators": "_core _position _streams _detection _baselines _ml _search _base",
    "bounds": "_core lyu_shi _design _position _misspecified _ziv_zakai _precoding _crb _rate _fisher",
    "waveforms": "_core _geometry _hardware _metrics _covariance _link _channels _modulation _symbols _scene "
    "_subclasses _newton _progress _units _checks _arrays",
}
BELOW = {
    "scenarios": {"waveforms", "bounds", "estimators"},
    "estimators": {"waveforms"},
    "bounds": {"waveforms"},
    "waveforms": set(),
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ORDER
    for path in (ROOT / package).rglob("*.py")
}


def imported(path):
    """Each (module, name) that a file imports, also inside functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield (inner, "") if inner in MODULES else (node.module, alias.name)


IMPORTS = {module: set(imported(path)) for module, path in MODULES.items()}


def inside(package):
    return {module: found for module, found in IMPORTS.items() if module.split(".")[0] == package}


@pytest.mark.parametrize("package", ORDER)
def test_few_loose_files_and_every_folder_says_what_it_holds(package):
    assert len(list((ROOT / package).glob("*.py"))) <= 10
    for path in (ROOT / package).glob("*/__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))), path


@pytest.mark.parametrize("package", ORDER)
def test_folders_import_downwards(package):
    rank = ORDER[package].split().index
    for module, found in inside(package).items():
        for other, _ in found if module != package else ():
            if other.split(".")[0] == package:
                assert other != package, f"{module} imports its own package's front"
                assert rank(module.split(".")[1]) <= rank(other.split(".")[1]), f"{module} imports {other}"


@pytest.mark.parametrize("package", ORDER)
def test_packages_meet_only_at_public_names_and_doors(package):
    for module, found in inside(package).items():
        for other, name in found:
            top = other.split(".")[0]
            if top in ORDER and top != package:
                assert top in BELOW[package], f"{module} imports {other}"
                assert other == f"{top}._core" or "._" not in other, f"{module} imports {other}"
                assert not name or name in importlib.import_module(other).__all__, f"{module} imports {name}"
            assert package == "scenarios" or top not in ("matplotlib", "pathlib", "os", "joblib"), module


@pytest.mark.parametrize("package", ["waveforms", "bounds", "estimators"])
def test_a_door_offers_only_what_is_used(package):
    door = f"{package}._core"
    used = {name for found in IMPORTS.values() for other, name in found if other == door}
    assert set(importlib.import_module(door).__all__) == used


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in MODULES.values())
    names = [node.name.strip("_") for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert not {name for name in names if names.count(name) > 1}


def test_no_import_circle():
    graph = {module: {other for other, _ in found if other in MODULES} for module, found in IMPORTS.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_generic_code_names_no_waveform_or_channel():
    concrete = {"AFDM", "OFDM", "OCDM", "OTFS", "BandLimitedChannel", "CyclicChannel", "ChirpChannel"}
    for module, found in (inside("bounds") | inside("estimators")).items():
        if not module.startswith(("bounds.lyu_shi", "estimators._baselines")):  # specific by nature
            assert not concrete & {name for _, name in found}, module
