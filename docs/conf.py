"""Sphinx's settings for `./run docs`. Nothing here uses the network."""

import re
from pathlib import Path

import pint_ensemble

project = "pint-ensemble"
author = copyright = "The pint-ensemble developers"
release = pint_ensemble.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "sphinx_rtd_theme"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
myst_heading_anchors = 3
smartquotes = False  # it would turn --option into a dash, and curl the quotes of "optimal"
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]  # several names may share an entry
napoleon_use_param = False  # it would repeat a description for each name that shares it

README = Path(__file__).parents[1] / "README.md"


def readme_as_front_page(app, name, source):
    """The README's links start from the folder above, and the site's from this one."""
    if name == "index":
        app.env.note_dependency(str(README))
        text = re.sub(r"\]\((?!https?:|#)", "](../", README.read_text("utf-8"))
        source[0] = f"{text.replace('](../docs/', '](')}\n{source[0]}"


def first_line_of_the_package(app, what, name, value, options, lines):
    """The rest is an index that is laid out for help()."""
    if what == "module":
        del lines[1:]


def setup(app):
    app.connect("autodoc-process-docstring", first_line_of_the_package)
    app.connect("source-read", readme_as_front_page)
