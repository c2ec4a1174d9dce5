"""Sphinx settings. The build needs no network, and runs no notebook."""

import re
import shutil
from importlib.metadata import metadata
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parent

_package = metadata("scanpy-cremid")
project = _package["Name"]
author = copyright = _package["Author"]
version = release = _package["Version"]

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]

# References to our own names must resolve. Those to other packages would need the network.
nitpicky = True
nitpick_ignore_regex = [("py:.*", r"(?!(scanpy_)?cremid).*")]

autodoc_preserve_defaults = True
maximum_signature_line_length = 88
napoleon_google_docstring = False
napoleon_use_param = False  # parameters that share a description stay together
napoleon_custom_sections = ["Returns"]  # prose, as in scanpy, and not a list of types

myst_enable_extensions = ["amsmath", "colon_fence", "deflist", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_merge_streams = True

html_theme = "sphinx_book_theme"
html_title = project

# Sphinx reads nothing outside this folder, and git does not keep links on every system.
shutil.rmtree(DOCS / "tutorials", ignore_errors=True)
(DOCS / "tutorials").mkdir()
for _notebook in (DOCS.parent / "tutorials").glob("*.ipynb"):
    shutil.copy2(_notebook, DOCS / "tutorials")

# api.md is plain Markdown, to be read in a clone. Here each of its rows gets a page and a link.
_ROW = re.compile(r"^\| `([\w.]+)` \|", re.MULTILINE)
_NAMES = _ROW.findall((DOCS / "api.md").read_text("utf-8"))
shutil.rmtree(DOCS / "generated", ignore_errors=True)
(DOCS / "generated").mkdir()
for _name in _NAMES:
    _kind = "class" if _name[0].isupper() else "function"
    _module, _, _last = f"scanpy_cremid.{_name}".rpartition(".")
    (DOCS / "generated" / f"{_name}.rst").write_text(
        f"{_name}\n{'=' * len(_name)}\n\n.. currentmodule:: {_module}\n\n.. auto{_kind}:: {_last}\n"
    )


def _link_interface(app: Any, page: str, source: list[str]) -> None:
    if page == "api":
        pages = "".join(f"generated/{name}\n" for name in _NAMES)
        linked = _ROW.sub(r"| [`\1`](generated/\1.rst) |", source[0])
        source[0] = f"{linked}\n```{{toctree}}\n:hidden:\n\n{pages}```\n"


def setup(app: Any) -> None:
    app.connect("source-read", _link_interface)
