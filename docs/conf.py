"""Sphinx's settings for the manual: make docs"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from sdtlib import __version__

DOCS = Path(__file__).parent

project, release, html_title = "sdtlib", __version__, "sdtlib"
author = copyright = "The sdtlib developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "_templates", "jupyter_execute"]  # The last is left by the notebooks of an earlier build.
templates_path = ["_templates"]
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The notebooks hold their outputs, and the tests run them.

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
autosummary_filename_map = {}

html_theme = "sphinx_book_theme"
html_theme_options = {"use_download_button": False, "use_fullscreen_button": False, "navbar_persistent": []}
html_math_renderer = "mathml"  # Browsers set MathML themselves, so the formulas need no network.


def setup(app):
    """Bring in the notebooks, which live beside the manual, and give names that differ only in case a file each."""
    import sdtlib

    (folder := DOCS / "start" / "notebooks").mkdir(exist_ok=True)
    for notebook in (DOCS.parent / "tutorials").glob("*.ipynb"):
        shutil.copy2(notebook, folder)
    autosummary_filename_map.update({f"sdtlib.{name}": f"class-{name}" for name in sdtlib.__all__ if name[0].isupper()})
    app.connect("source-read", _link_to_notebooks)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))


def _write_formula(writer, node):
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<p style="overflow: auto; padding: 0.3em">{convert(node.astext(), display="block")}</p>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _link_to_notebooks(app, name, source):
    source[0] = re.sub(r"\]\(\.\./\.\./tutorials/", "](/start/notebooks/", source[0])
