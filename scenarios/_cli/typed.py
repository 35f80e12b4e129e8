"""Words of the command line as people type or paste them."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence

from scenarios._scenario.text import DASH, ODD_SPACE, plain

_BEFORE_FLAG = re.compile(rf"{ODD_SPACE}+(?=(?:--|{DASH}{{1,2}})[a-z]{{2}}|-[NMPC]{ODD_SPACE})")
_LONG_DASH = re.compile(rf"^(?:{DASH}-?|-{DASH}|{DASH}{{2}})(?=[a-z]{{2}})")  # what editors make of --
_PATH_FLAGS = ("--out", "--reference")
_TOKENS = re.compile(rf"""(?<==)(?:"[^"]*"|'[^']*')|{ODD_SPACE}+|.""", re.DOTALL)


def number(text: str) -> float:
    """A whole number where the text is one, so that a long seed keeps its digits."""
    try:
        return int(plain(text))
    except ValueError:
        return float(plain(text))


def real(text: str) -> float:
    """A number that need not be whole."""
    return float(plain(text))


def flags_apart(words: Iterable[str]) -> list[str]:
    """A shell does not split at a no-break space, so a pasted flag can hide in the word before it."""
    return [part for word in words for part in ([word] if os.path.exists(word) else _BEFORE_FLAG.split(word))]


def retyped(words: Sequence[str]) -> list[str]:
    """`words` as if typed with plain spaces and dashes. Paths and names stay as they are."""
    found: list[str] = []
    for word in words:
        rest = word
        while rest:
            if os.path.exists(rest) or (found and found[-1] in _PATH_FLAGS):
                found.append(rest)
                break
            head = re.split(ODD_SPACE, rest, maxsplit=1)[0]
            head = rest if re.search(r"name=|^--out=", head, re.IGNORECASE) else head
            rest = rest[len(head) :].lstrip()
            found += filter(None, [head if "=" in head else plain(_LONG_DASH.sub("--", head))])
    return found


def items(words: Iterable[str]) -> Iterator[str]:
    """The words, split at commas and pasted spaces, but not within brackets, quotes or a name."""
    depth, item = 0, ""
    for token in _TOKENS.findall(",".join(words)):
        depth += (token in "[{") - (token in "]}")
        pasted = re.match(ODD_SPACE, token) and not item.lower().startswith("name=")
        if depth <= 0 and (token == "," or pasted):
            yield from filter(None, [item])
            depth, item = 0, ""
        else:
            item += token
    yield from filter(None, [item])
