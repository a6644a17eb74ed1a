"""The manual as a site. The pages are plain Markdown, so all that needs Sphinx is added here."""

import inspect
import re
import typing
from pathlib import Path

from docutils import nodes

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


def front_page() -> str:
    """The README, with its table of pages as the site's contents."""
    text = README.read_text()
    pages = dict.fromkeys(re.findall(r"\]\(docs/([\w-]+)\.md\)", text.split("\n## Manual\n")[1]))
    text = re.sub(r'(\]\(|src=")(?!http|#)', r"\1../", text).replace("../docs/", "")
    return "\n".join([text, "```{toctree}", ":hidden:", *pages, "```"])


def api_reference() -> str:
    """Directives for the public names, and for the other classes that their calls return."""
    public = {name: getattr(mpifvd, name) for name in sorted(mpifvd.__all__, key=str.lower)}
    classes = {name: value for name, value in public.items() if isinstance(value, type)}
    returned = {kind for value in public.values() for kind in returned_by(value)}
    sections = {
        "Functions": [f".. autofunction:: mpifvd.{name}" for name in public if name not in classes],
        "Classes": [class_directive("mpifvd", kind) for kind in classes.values()],
        "What they return": [
            class_directive(kind.__module__, kind)
            for kind in sorted(returned - set(classes.values()), key=lambda kind: kind.__name__)
        ],
    }
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(directives) + "\n```\n"
        for title, directives in sections.items()
    )


def returned_by(value) -> list[type]:
    """This package's classes in what a function, or a class's public members, return."""
    members = [value]
    if isinstance(value, type):
        members = [member for name, member in vars(value).items() if name[0] != "_"]
    calls = filter(inspect.isfunction, (getattr(member, "fget", member) for member in members))
    hints = [call.__annotations__.get("return") for call in calls]
    for hint in hints:
        hints += typing.get_args(hint)
    return [hint for hint in hints if isinstance(hint, type) and is_ours(hint)]


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("mpifvd")


def class_directive(module: str, kind: type) -> str:
    # The signature of Parameters would list every default, which the page of settings does better.
    name = f"{module}.{kind.__name__}" + ("(...)" if kind is mpifvd.Parameters else "")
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
    app.connect("object-description-transform", shorten_array_types, priority=900)
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", docstring_as_rst, priority=400)  # Before Napoleon.
