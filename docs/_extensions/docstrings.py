"""Do what numpydoc does not: link citations, keep the bars of |x|, and hide attrs' computed defaults."""

import re
from pathlib import Path

_SOURCES = (Path(__file__).parents[1] / "sources.md").read_text("utf-8")
_CODE = re.compile(r"(``[^`]+``|`[^`]+`)")


def _citation_pattern() -> re.Pattern[str]:
    """Match a citation of any work in sources.md, such as "Kay, 1993" for the entry "Kay 1993"."""
    keys = re.findall(r"^- \*\*(.+?)\.\*\*", _SOURCES, re.M)
    citations = [re.sub(r" (\d{4})$", r", \1", key) for key in keys]
    pattern = "|".join(re.escape(citation) for citation in citations)
    return re.compile(pattern.replace(r"\ ", r"\s+"))  # a citation may run over a line break


_CITATION = _citation_pattern()


def _mark_up_prose(paragraph: str) -> str:
    """Link the citations, and escape the bars, which reStructuredText would read as a substitution."""
    pieces = _CODE.split(paragraph)
    for index in range(0, len(pieces), 2):  # the odd pieces are code
        escaped = pieces[index].replace("|", r"\|")
        pieces[index] = _CITATION.sub(r":doc:`\g<0> </sources>`", escaped)
    return "".join(pieces)


def _process_docstring(_app, _what, _name, _member, _options, lines: list[str]) -> None:
    """Mark up each paragraph in place, except for examples and literal blocks."""
    paragraphs = []
    in_literal_block = False
    for paragraph in "\n".join(lines).split("\n\n"):
        if in_literal_block or paragraph.lstrip().startswith(">>>"):
            paragraphs.append(paragraph)
        else:
            paragraphs.append(_mark_up_prose(paragraph))
        in_literal_block = paragraph.endswith("::")
    lines[:] = "\n\n".join(paragraphs).split("\n")


def _process_signature(_app, _what, _name, _member, _options, signature, return_annotation):
    """Show a default that attrs computes as an ellipsis."""
    if signature:
        signature = signature.replace("=NOTHING", "=...")
    return signature, return_annotation


def setup(app) -> dict[str, bool]:
    app.setup_extension("numpydoc")  # first, since it copies text from the docstrings of properties
    app.connect("autodoc-process-docstring", _process_docstring)
    app.connect("autodoc-process-signature", _process_signature)
    return {"parallel_read_safe": True}
