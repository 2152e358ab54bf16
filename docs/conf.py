"""Sphinx: `sphinx-build -W docs build/docs`."""

project = "spdopt"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
myst_heading_anchors = 3
html_theme_options = {"page_width": "1200px"}
