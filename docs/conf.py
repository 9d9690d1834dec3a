"""Sphinx's settings for the manual. `make docs` builds it."""

import re

import subspace_gpu

project = "subspace_gpu"
release = subspace_gpu.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
exclude_patterns = ["_templates"]
templates_path = ["_templates"]
default_role = "literal"
smartquotes_action = "D"  # dashes only, as the quotes of "auto" must be copied as they are
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_typehints = "none"  # the docstrings give the types, with their shapes
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False


def _escape_maths(app, what, name, thing, options, lines):
    """Docstrings write |C|, ‖C‖_* and labels_ as plain text, which reST would take for markup."""
    examples = lines.index("Examples") if "Examples" in lines else len(lines)
    for i, line in enumerate(lines[:examples]):
        parts = line.split("`")
        parts[::2] = [re.sub(r"([|*]|(?<=\S)_(?![^\W_]))", r"\\\1", part) for part in parts[::2]]
        lines[i] = "`".join(parts)


def _is_inherited_from_elsewhere(app, what, name, member, skip, options):
    home = getattr(member, "__module__", None) or ""
    return skip or not callable(member) or not home.startswith(project)


def setup(app):
    app.connect("autodoc-process-docstring", _escape_maths, priority=0)
    app.connect("autodoc-skip-member", _is_inherited_from_elsewhere, priority=0)
