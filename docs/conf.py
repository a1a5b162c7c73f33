"""Sphinx's configuration for the manual, which `.ci/manual` builds.

The pages are plain Markdown, and can be read as they are. What only the site needs is made by the
modules in _extensions.
"""

import gc
import sys
from pathlib import Path

import liouv

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))
gc.disable()  # the build is short, and collecting among its many nodes only slows it

project, release = "liouv", liouv.__version__
extensions = [
    *("myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"),
    *("navigation", "api_reference", "flag_reference", "example_pages", "typesetting"),
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_math_renderer = "mathml"
smartquotes_action = "D"  # dashes alone, since quotes in a docstring are Python's
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
