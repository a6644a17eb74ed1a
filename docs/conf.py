"""The manual as a site. The pages are plain Markdown, so all that needs Sphinx is added here."""

import re
from pathlib import Path

import mpifvd

README = Path(__file__).parents[1] / "README.md"

project = "mpifvd"
release = mpifvd.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
highlight_language = "none"
smartquotes_action = "D"  # Dashes only: a curly quote would not paste into a parameter file.

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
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


def front_page() -> str:
    """The README, with its table of pages as the site's contents."""
    text = README.read_text()
    pages = dict.fromkeys(re.findall(r"\]\(docs/([\w-]+)\.md\)", text.split("\n## Manual\n")[1]))
    text = re.sub(r'(\]\(|src=")(?!http|#)', r"\1../", text).replace("../docs/", "")
    return "\n".join([text, "```{toctree}", ":hidden:", *pages, "```"])


def api_reference() -> str:
    """A directive for every public name, functions first."""
    functions, classes = [], []
    for name in sorted(mpifvd.__all__, key=str.lower):
        value = getattr(mpifvd, name)
        if not isinstance(value, type):
            functions.append(f".. autofunction:: mpifvd.{name}")
        elif issubclass(value, BaseException):
            classes.append(f".. autoexception:: mpifvd.{name}\n   :show-inheritance:")
        else:
            # Members inherited from other packages' classes are not part of the API.
            foreign = [c.__name__ for c in value.__mro__ if not c.__module__.startswith("mpifvd")]
            classes.append(
                f".. autoclass:: mpifvd.{name}\n   :members:\n"
                f"   :inherited-members: {', '.join(foreign)}\n   :exclude-members: model_config"
            )
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(directives) + "\n```\n"
        for title, directives in (("Functions", functions), ("Classes", classes))
    )


def complete_page(app, name, source):
    if name == "index":
        source[0] = front_page()
    elif name == "api":
        source[0] += api_reference()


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
    lines[:] = converted


def _escaped(match):
    if not match[1]:
        return f"\\{match[0]}"
    return f"{match[1]}\\ {match[2]}" if match[2] else match[1]


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", docstring_as_rst, priority=400)  # Before Napoleon.
