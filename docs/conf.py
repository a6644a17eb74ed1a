"""The manual as a site. The pages are plain Markdown, so all that needs Sphinx is added here."""

import re
from html import escape
from pathlib import Path
from xml.etree import ElementTree

import ziamath
from docutils import nodes
from sphinx.util import logging

import mpifvd

README = Path(__file__).parents[1] / "README.md"

project = "mpifvd"
release = mpifvd.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
highlight_language = "none"
smartquotes_action = "D"  # Dashes only: a curly quote would not paste into a parameter file.

default_role = "code"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_numpy_docstring = False
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mpifvd {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
html_math_renderer = "drawn"
ziamath.config.svg2 = False  # Plain paths, since the ids of shared glyphs would clash in a page.
ziamath.config.precision = 1


def front_page() -> str:
    """The README. Each row of its table of pages becomes a part of the site's sidebar."""
    text, contents = README.read_text(), []
    for part, row in re.findall(r"^\| \*\*(.+?)\*\* (.*)", text.split("\n## Manual\n")[1], re.M):
        pages = re.findall(r"\]\(docs/([\w-]+)\.md\)", row)
        contents += ["```{toctree}", ":hidden:", f":caption: {part}", *pages, "```"]
    text = re.sub(r'(\]\(|src=")(?!http|#)', r"\1../", text).replace("../docs/", "")
    return "\n".join([text, *contents])


def draw_formula(translator, node):
    """Typeset a formula as SVG, so that a reader needs no network, script or special font."""
    source, inline = node.astext().strip(), isinstance(node, nodes.math)
    if unknown := re.findall(r"\\\w+", ziamath.tex.tex2mml(source)):
        logging.getLogger(__name__).warning(f"unknown command {unknown[0]}", location=node)
    # On a narrow screen, equations that stand side by side go one under another.
    pictures = [_picture(part, inline) for part in source.split(r"\qquad")]
    kind = "formula" if inline else "formula display"
    translator.body.append(
        f'<span class="{kind}" role="math" aria-label="{escape(source)}">{"".join(pictures)}</span>'
    )
    raise nodes.SkipNode


def _picture(source: str, inline: bool) -> str:
    formula = ziamath.Latex(source, size=110, inline=inline, color="currentColor")
    svg = formula.svgxml()
    _, top, width, height = (float(number) / 100 for number in svg.get("viewBox").split())
    size = f"width: {width:.2f}em; height: {height:.2f}em; vertical-align: {-top - height:.2f}em"
    svg.set("style", size)
    return ElementTree.tostring(svg, encoding="unicode")


def api_reference() -> str:
    """Directives for the public names."""
    public = {name: getattr(mpifvd, name) for name in sorted(mpifvd.__all__, key=str.lower)}
    classes = {name: value for name, value in public.items() if isinstance(value, type)}
    sections = {
        "Functions": [f".. autofunction:: mpifvd.{name}" for name in public if name not in classes],
        "Classes": [class_directive(kind) for kind in classes.values()],
    }
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(directives) + "\n```\n"
        for title, directives in sections.items()
    )


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("mpifvd")


def class_directive(kind: type) -> str:
    # The signature of Parameters would list every default, which the page of settings does better.
    name = f"mpifvd.{kind.__name__}" + ("(...)" if kind is mpifvd.Parameters else "")
    if issubclass(kind, BaseException):
        return f".. autoexception:: {name}\n   :show-inheritance:"
    # Members inherited from other packages' classes are not part of the API.
    foreign = ", ".join(base.__name__ for base in kind.__mro__ if not is_ours(base))
    return (
        f".. autoclass:: {name}\n   :members:\n   :inherited-members: {foreign}\n"
        "   :exclude-members: model_config"
    )


def complete_page(app, name, source):
    if name == "index":
        source[0] = front_page()
    elif name == "api":
        source[0] += api_reference()
    # A value and its error stay on one line. Code is left as it can be pasted.
    parts = source[0].split("```")
    parts[::2] = [
        part.replace(" ± ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}") for part in parts[::2]
    ]
    source[0] = "```".join(parts)


def docstring_as_rst(app, what, name, value, options, lines):
    """Docstrings have Markdown's code, and mathematics such as |ψ| that is markup in RST."""
    converted, in_code = [], False
    for line in lines:
        if fence := re.fullmatch(r"( *)```(\w*)", line):
            in_code = not in_code
            converted += ["", f"{fence[1]}.. code-block:: {fence[2]}", ""] if in_code else [""]
        elif in_code:
            converted.append(f"   {line}")
        else:
            converted.append(re.sub(r"(`[^`]*`)(\w?)|[|*]|_(?![\w:])", _escaped, line))
    if what in ("attribute", "property") and converted:
        if converted[0].startswith("Alias for field"):
            converted = []
        else:  # Napoleon takes what stands before a first colon for the type.
            converted[0] = f": {converted[0]}"
    lines[:] = converted


def _escaped(match):
    if not match[1]:
        return f"\\{match[0]}"
    return f"{match[1]}\\ {match[2]}" if match[2] else match[1]


def shorten_array_types(app, domain, kind, content):
    for text in list(content.findall(nodes.Text)):
        short = re.sub(r"(ndarray)\[tuple\[.*?dtype\[.*?\]\]+", r"\1", text)
        if short != text and text.count("[") - short.count("[") == text.count("]") - short.count(
            "]"
        ):
            text.parent.replace(text, nodes.Text(short))


def setup(app):
    app.add_html_math_renderer("drawn", (draw_formula, None), (draw_formula, None))
    app.connect("object-description-transform", shorten_array_types, priority=900)
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", docstring_as_rst, priority=400)  # Before Napoleon.
