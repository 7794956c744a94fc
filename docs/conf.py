"""Sphinx's configuration, for `tox -e docs`.

The pages are plain Markdown, so that they can be read without building anything. What only a site can have is added
here: the navigation follows index.md, and the gallery shows each script that it links to.
"""

import re

from sphinx.application import Sphinx

import tal_deepxde

project = "tal-deepxde"
release = tal_deepxde.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # It would turn the two hyphens of an option into a dash.
highlight_language = "text"

default_role = "literal"  # Docstrings put code between single backticks.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False

_LISTED_PAGE = re.compile(r"^- \[(.+?)\]\(([\w-]+)\.(?:md|rst)\)", re.MULTILINE)
_MARKUP = re.compile(r"\||(?<=\()\*")
_SCRIPT = re.compile(r"^Script: \[.+?\]\((.+?\.py)\)$", re.MULTILINE)


def _navigation(index: str) -> str:
    """A hidden table of contents for each section of the index, with the pages that the section lists."""
    tables = []
    for section in index.split("\n## ")[1:]:
        caption = section.splitlines()[0]
        entries = "".join(f"{title} <{page}>\n" for title, page in _LISTED_PAGE.findall(section))
        tables.append(f"```{{toctree}}\n:caption: {caption}\n:hidden:\n{entries}```\n\n")
    return "".join(tables)


def _complete(_: Sphinx, page: str, source: list[str]) -> None:
    """Add the navigation and the scripts to a page's text, which Sphinx passes as a list of one."""
    if page == "index":
        source[0] = source[0].replace("\n## ", f"\n{_navigation(source[0])}## ", 1)
    source[0] = _SCRIPT.sub(r"\g<0>\n\n```{literalinclude} \1\n:language: python\n```", source[0])


def _escape(_: Sphinx, kind: str, name: str, documented: object, options: object, lines: list[str]) -> None:
    """Keep the bars and stars of a docstring's formulas, as in |u| and (*grid, outputs), from being read as markup."""
    for index, line in enumerate(lines):
        if line.strip().startswith(">>>"):  # The example comes last.
            break
        parts = line.split("`")
        parts[::2] = [_MARKUP.sub(r"\\\g<0>", prose) for prose in parts[::2]]
        lines[index] = re.sub(r"(`\w+`)(?=\w)", r"\1\\ ", "`".join(parts))


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _escape, priority=100)  # before napoleon adds markup of its own
    app.connect("source-read", _complete)
