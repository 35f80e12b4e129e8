"""The site: `sphinx-build -W docs build/html`."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = html_title = "wavebound"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "docstrings",
    "gallery",
]
templates_path = ["_templates"]
html_theme = "pydata_sphinx_theme"
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"navbar_persistent": ["search-button"], "header_links_before_dropdown": 6}

myst_fence_as_directive = ["math"]  # as a code host renders it too
myst_heading_anchors = 3

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 100

# The tables in api/*.rst give each name a page in api/generated/.
numpydoc_show_class_members = False  # the template of a class lists its methods
# Some file systems ignore case, and would give `Tradeoff` and `tradeoff` the same page.
autosummary_filename_map = {"scenarios.Tradeoff": "scenarios.Tradeoff-class"}
