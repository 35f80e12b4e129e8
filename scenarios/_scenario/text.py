"""Text as people type it, or paste it from a page or a word processor."""

import re
import tomllib
from typing import Any

from scenarios._files import MAX_NESTING, NestingError, check_nesting

ODD_SPACE = "[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]"
DASH = "[\u2010-\u2015\u2212\uff0d]"
_PLAIN = {
    ODD_SPACE: " ",
    DASH: "-",
    "[\u0085\u2028\u2029]": "\n",
    "[\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]": "",  # these have no width
}

# Splits TOML into pieces: strings and comments, which are `kept` as they are; strings in `double` or
# `single` curly quotes; and everything between.
# A closing quote is optional, so that an unclosed string is scanned only once.
_PIECES = re.compile(
    r"""(?P<kept>  "{3} (?: [^"\\] | \\. | "(?!"") )*+ "{0,5}  |  '{3} (?: [^'] | '(?!'') )*+ '{0,5}
                |  " (?: [^"\\\n] | \\. )*+ "?  |  ' [^'\n]*+ '?  |  \# [^\n]*+  )
    | [\u201c-\u201e] (?P<double> [^\u201c-\u201e"\n]*+ ) [\u201c-\u201e"]
    | [\u2018\u2019] (?P<single> [^\u2018\u2019'\n]*+ ) [\u2018\u2019']
    | [^"'\#\u201c-\u201e\u2018\u2019]++""",
    re.DOTALL | re.VERBOSE,
)
# A dotted key with more parts than the limit on nesting.
_LONG_PATH = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING + 1}}}")


def plain(text: str) -> str:
    """Return `text` with ordinary spaces and minus signs, and without invisible characters."""
    if text.isascii():
        return text
    for pattern, replacement in _PLAIN.items():
        text = re.sub(pattern, replacement, text)
    return text


def _plain_piece(piece: re.Match[str]) -> str:
    """Return one match of `_PIECES` as TOML needs it."""
    if piece["kept"]:
        return piece["kept"]
    if piece["double"] is not None:
        return '"' + piece["double"] + '"'
    if piece["single"] is not None:
        return "'" + piece["single"] + "'"
    return plain(piece[0])


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML after making it `plain` outside its strings, which may be in curly quotes."""
    text = _PIECES.sub(_plain_piece, text)
    without_strings = _PIECES.sub(lambda piece: "_" if piece["kept"] else piece[0], text)
    # The parser's time and memory grow with the square of a dotted key's length.
    if _LONG_PATH.search(without_strings):
        raise NestingError
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise NestingError from None
    check_nesting(content)
    return content
