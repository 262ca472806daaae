"""The manual as a site: sphinx-build -W docs build/manual"""

from importlib import import_module

from docutils import nodes
from latex2mathml.converter import convert

import adn_env

project = "adn-env"
copyright = "The adn-env authors"
release = adn_env.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"adn-env {release}"
html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # docstrings put names in single backticks
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False  # or Gymnasium's and Stable-Baselines3's own would be shown
autodoc_preserve_defaults = True
napoleon_use_ivar = True
python_maximum_signature_line_length = 100

# These import their names on first use, and autodoc lists only what is there.
for name in ("adn_env.planning", "agents", "baselines", "experiments"):
    module = import_module(name)
    vars(module).update({member: getattr(module, member) for member in module.__all__})


def _typeset(display: str):
    def visit(translator, node):
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    """Equations become MathML, which browsers typeset with no script and no network."""
    app.add_html_math_renderer("mathml", inline_renderers=_typeset("inline"), block_renderers=_typeset("block"))
