"""The manual as a site: `make docs`. The pages stay plain Markdown, so that they also read in the repository."""

import inspect
import re

import etas_jax

project = "etas-jax"
release = etas_jax.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
add_module_names = False
autodoc_default_options = {"members": True, "inherited-members": "object,BaseException,Warning,MCMCKernel"}


def add_navigation(app, name, source):
    """Each list of pages in the index becomes a section of the side bar, and the reference follows api.md."""

    def section(match):
        pages = "\n".join(re.findall(r"\((.*)\.md\)", match[2])).replace("api\n", "api\nreference\n")
        return f"```{{toctree}}\n:caption: {match[1]}\n:maxdepth: 1\n\n{pages}\n```\n"

    if name == "index":
        source[0] = re.sub(r"^## (.*)\n\n((?:- .*\n)+)", section, source[0], flags=re.MULTILINE)


def hide_constructor(app, what, name, obj, options, signature, returns):
    """Results come from functions, and their constructors are no part of the interface."""
    if inspect.isclass(obj) and (name.count(".") > 1 or obj in (etas_jax.Fit, etas_jax.Forecast)):
        return None if obj.__name__ == "FERN" else ("", None)
    return None


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-signature", hide_constructor)
