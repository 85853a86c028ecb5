"""Build with `sphinx-build -n -W docs docs/_build`."""

from docutils import nodes
from latex2mathml.converter import convert

from pdlgd_models import __version__

project = "pdlgd_models"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
exclude_patterns = ["_build"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
# Types are plain words here, such as "list of str", and no links.
napoleon_use_param = napoleon_use_rtype = False
# Linking these to their own manuals would need the network.
nitpick_ignore = [("py:class", name) for name in ("DataFrame", "Index", "Series", "ndarray")]
html_show_copyright = False
# Wide enough for 120 characters of code or output.
html_theme_options = {"page_width": "1240px", "body_max_width": "none", "code_font_size": "0.75em"}
html_math_renderer = "mathml"


def setup(app):
    """Browsers draw MathML themselves, so equations need no script and no network."""

    def writer(display):
        def visit(translator, node):
            translator.body.append(convert(node.astext(), display=display))
            raise nodes.SkipNode

        return visit, None

    app.add_html_math_renderer("mathml", writer("inline"), writer("block"))
