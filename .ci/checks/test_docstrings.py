"""Every public function, class and method has a docstring that numpydoc accepts."""

import importlib
import inspect

import pytest
from numpydoc.validate import validate

PACKAGES = ("waveforms", "bounds", "bounds.lyu_shi", "estimators", "scenarios")
# A summary starts on the line of the quotes, and may be a noun phrase. Longer text and "See Also" are
# optional.
IGNORED = {"GL01", "GL02", "SS05", "ES01", "SA01", "RT03"}
PARAMETER_CHECKS = {"PR01", "PR02", "PR03"}


def public_names(package):
    """Yield the full name and the object of each public function and class, and of a class's methods."""
    module = importlib.import_module(package)
    for name in module.__all__:
        thing = getattr(module, name)
        if not (inspect.isfunction(thing) or inspect.isclass(thing)):
            continue
        yield f"{package}.{name}", thing
        for attribute in vars(thing) if inspect.isclass(thing) else ():
            method = getattr(thing, attribute, None)
            if not attribute.startswith("_") and (inspect.isfunction(method) or inspect.ismethod(method)):
                yield f"{package}.{name}.{attribute}", method


def faults(name, thing):
    """Return what numpydoc finds wrong with a docstring."""
    ignored = set(IGNORED)
    if not inspect.isclass(thing) and "." in thing.__qualname__:
        if thing.__doc__ is None and inspect.getdoc(thing):
            return []  # it overrides a method, and keeps that method's docstring
        ignored.add("EX01")  # the class has the example
    text = inspect.getdoc(thing) or ""
    if inspect.isclass(thing) and "Attributes\n" in text and "Parameters\n" not in text:
        ignored |= PARAMETER_CHECKS  # a result, which users do not construct
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        ignored |= PARAMETER_CHECKS
    return [f"{code} {message}" for code, message in validate(name)["errors"] if code not in ignored]


@pytest.mark.parametrize("package", PACKAGES)
def test_public_docstrings_follow_numpydoc(package):
    lines = []
    for name, thing in public_names(package):
        lines += [f"{name}: {fault}" for fault in faults(name, thing)]
    assert not lines, "\n".join(lines)
