"""Numbers with units, for people to read."""

import math

_PREFIXES = {-5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}


def si_prefix(value: float) -> tuple[float, str]:
    """Return the power of 1000 that suits `value`, and its SI prefix."""
    if value == 0 or not math.isfinite(value):
        return 1.0, ""
    exponent = math.floor(math.log10(abs(value)) / 3)
    exponent = min(max(exponent, min(_PREFIXES)), max(_PREFIXES))
    return 1000.0**exponent, _PREFIXES[exponent]


def quantity(value: float, unit: str, digits: int = 4) -> str:
    """Write `value` to `digits` significant digits, with an SI prefix on its unit.

    >>> quantity(3.1914e-10, "s")
    '319.1 ps'
    """
    rounded = float(f"{value:.{digits}g}")  # before the prefix is chosen, so that 999.99 becomes 1.000 k
    scale, prefix = si_prefix(rounded) if unit else (1.0, "")
    number = f"{rounded / scale:#.{digits}g}".removesuffix(".")
    return f"{number} {prefix}{unit}".rstrip()
