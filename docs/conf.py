"""Settings of the manual's site, which `make docs` builds."""

import re
from pathlib import Path

import bayesfts

project = "bayesfts"
author = "The bayesfts developers"
release = bayesfts.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False
myst_heading_anchors = 4

# Docstrings put code in single backticks, and formulas in plain Unicode.
default_role = "code"
smartquotes = False
napoleon_use_ivar = True
add_module_names = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayesfts {release}"
html_show_copyright = False


def unlink_folders(app, page, source):
    """Keep only the text of a link to one of the repository's folders, which the site lacks."""

    def replace(link):
        return link[1] if (Path(app.srcdir) / link[2]).is_dir() else link[0]

    source[0] = re.sub(r"\[([^\]]+)\]\((\.\./[^)]*)\)", replace, source[0])


def setup(app):
    app.connect("source-read", unlink_folders)
