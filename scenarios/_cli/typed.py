"""Words of the command line as people type or paste them.

A command that is copied from a web page or a word processor may hold no-break spaces, at which a shell does
not split, and typographic dashes in place of hyphens.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence

from scenarios._scenario.text import DASH, ODD_SPACE, plain

# Pasted spaces that are followed by a flag.
_BEFORE_FLAG = re.compile(rf"{ODD_SPACE}+(?=(?:--|{DASH}{{1,2}})[a-z]{{2}}|-[NMPC]{ODD_SPACE})")
_LONG_DASH = re.compile(rf"^(?:{DASH}-?|-{DASH}|{DASH}{{2}})(?=[a-z]{{2}})")  # what editors make of --
_PATH_FLAGS = ("--out", "--reference")
# A quoted value after "=", a run of pasted spaces, or any one character.
_TOKENS = re.compile(rf"""(?<==)(?:"[^"]*"|'[^']*')|{ODD_SPACE}+|.""", re.DOTALL)


def number(text: str) -> float:
    """Parse a number, as an int if it is written as one, so that a long seed keeps its digits."""
    try:
        return int(plain(text))
    except ValueError:
        return float(plain(text))


def real(text: str) -> float:
    """Parse a number that need not be whole."""
    return float(plain(text))


def flags_apart(words: Iterable[str]) -> list[str]:
    """Split off each flag that a pasted space has joined to the word before it. Paths stay whole."""
    separated = []
    for word in words:
        if os.path.exists(word):
            separated.append(word)
        else:
            separated += _BEFORE_FLAG.split(word)
    return separated


def retyped(words: Sequence[str]) -> list[str]:
    """Return `words` as if typed with plain spaces and dashes. Paths and names stay as they are."""
    plain_words: list[str] = []
    for word in words:
        rest = word
        while rest:
            follows_path_flag = bool(plain_words) and plain_words[-1] in _PATH_FLAGS
            if follows_path_flag or os.path.exists(rest):
                plain_words.append(rest)
                break
            head = re.split(ODD_SPACE, rest, maxsplit=1)[0]
            if re.search(r"name=|^--out=", head, re.IGNORECASE):  # a name or a path may hold any space
                head = rest
            rest = rest[len(head) :].lstrip()
            if "=" not in head:
                head = plain(_LONG_DASH.sub("--", head))
            if head:
                plain_words.append(head)
    return plain_words


def items(words: Iterable[str]) -> Iterator[str]:
    """Yield the pieces of `words` between commas and pasted spaces, keeping brackets and quotes whole."""
    depth = 0  # of brackets
    item = ""
    for token in _TOKENS.findall(",".join(words)):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        is_name = item.lower().startswith("name=")  # a name may hold any space
        is_separator = token == "," or (re.match(ODD_SPACE, token) and not is_name)
        if is_separator and depth <= 0:
            if item:
                yield item
            depth = 0
            item = ""
        else:
            item += token
    if item:
        yield item
