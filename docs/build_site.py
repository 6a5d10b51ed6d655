"""Build the manual as a site, with an API reference: python docs/build_site.py FOLDER

The pages are plain Markdown, so what only Sphinx understands is added to a copy of them.
"""

import importlib
import inspect
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.addnodes import desc_addname
from sphinx.application import Sphinx

import sktensorvar

DOCS = Path(__file__).resolve().parent
MODULES = ["", ".datasets", ".preprocessing", ".model_selection", ".metrics", ".diagnostics"]
# Methods return these, and users never import them.
RESULTS = {
    "_posterior.posterior": ["Posterior"],
    "_posterior.summary": ["Summary"],
    "_posterior.imputation": ["Imputation"],
    "_posterior.factors": ["Loadings", "Factors"],
    "_structural.results": ["ImpulseResponse", "VarianceDecomposition", "HistoricalDecomposition"],
    "_news.result": ["News"],
}
SETTINGS = {
    "project": "sktensorvar",
    "release": sktensorvar.__version__,
    "extensions": ["myst_parser", "sphinx.ext.autodoc", "numpydoc"],
    "html_theme": "furo",
    "html_title": "sktensorvar",
    "html_show_copyright": False,
    "html_copy_source": False,
    "myst_heading_anchors": 4,
    # Options in quotation marks are there to be copied.
    "smartquotes": False,
    "default_role": "code",
    "autodoc_typehints": "none",
    "autodoc_member_order": "groupwise",
    "numpydoc_show_class_members": False,
    "toc_object_entries_show_parents": "hide",
}


def members_of(thing: object) -> list[str]:
    """Our own methods and properties. Those of scikit-learn are in its manual."""
    classes = thing.__mro__ if inspect.isclass(thing) else ()
    names = {name for own in classes if "sktensorvar" in own.__module__ for name in vars(own)}
    names -= getattr(thing, "__dataclass_fields__", {}).keys()
    return sorted(name for name in names if name[0] != "_" and not name.endswith("_request"))


def entry(module: str, name: str, is_result: bool) -> str:
    thing = getattr(importlib.import_module(module), name)
    kind = "class" if inspect.isclass(thing) else "function"
    ours, options = members_of(thing), ""
    if ours:
        others = ", ".join(own for own in dir(thing) if own not in ours)
        options = f"   :members:\n   :inherited-members:\n   :exclude-members: {others}\n"
    # An empty signature hides a constructor that users do not call.
    hidden = "()" * (is_result or name in ("Forecast", "Evaluation"))
    return (
        f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n\n"
        f".. auto{kind}:: {name}{hidden}\n{options}"
    )


def contents(caption: str, pages: list[str], hidden: bool = False) -> str:
    options = f":caption: {caption}\n:hidden:" if hidden else ":maxdepth: 1"
    return "\n".join(["", "```{toctree}", options, "", *pages, "```", ""])


def write_source(source: Path, sections: dict[str, list[tuple[str, str]]]) -> None:
    shutil.copytree(DOCS, source / "docs", ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    shutil.copy(DOCS.parent / "CHANGELOG.md", source)
    (source / "api").mkdir()
    for title, names in sections.items():
        for module, name in names:
            (source / "api" / f"{name}.rst").write_text(entry(module, name, "._" in module))
        # A module's docstring explains the arguments that its functions share.
        about = f"```{{eval-rst}}\n.. automodule:: {title}\n```\n" * (title in sys.modules)
        page = f"# {title}\n{about}{contents(title, [name for _, name in names])}"
        (source / "api" / f"{title}.md").write_text(page)
    # The README's table gives the order of the pages.
    readme = (DOCS.parent / "README.md").read_text("utf-8")
    pages = re.findall(r"(?m)^\| \[.*?\]\(([\w/]+)\.md\)", readme)
    api = [f"api/{title}" for title in sections]
    index = readme + contents("Manual", pages, True) + contents("API reference", api, True)
    (source / "index.md").write_text(index, "utf-8")


def undocumented(site: Sphinx, names: list[tuple[str, str]]) -> list[str]:
    entries, lacking = site.env.domains["py"].objects, []
    for module, name in names:
        thing = getattr(importlib.import_module(module), name)
        # Sphinx gives a member no entry unless it has a docstring.
        parts = [name, *(f"{name}.{own}" for own in members_of(thing))]
        lacking += [part for part in parts if f"{module}.{part}" not in entries]
        lacking += [] if thing.__doc__ else [name]
    return lacking


def hide_private_modules(_site: Sphinx, tree: object) -> None:
    for node in list(tree.findall(desc_addname)):
        if "._" in node.astext():
            node.parent.remove(node)


def main(folder: Path) -> None:
    modules = [importlib.import_module(f"sktensorvar{suffix}") for suffix in MODULES]
    sections = {own.__name__: [(own.__name__, name) for name in own.__all__] for own in modules}
    sections["Result objects"] = [
        (f"sktensorvar.{m}", name) for m in RESULTS for name in RESULTS[m]
    ]
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "source"
        write_source(source, sections)
        trees = Path(scratch) / "trees"
        site = Sphinx(source, None, folder, trees, "html", SETTINGS, None, warningiserror=True)
        site.connect("doctree-read", hide_private_modules)
        site.build(force_all=True)
    if lacking := undocumented(site, [pair for own in sections.values() for pair in own]):
        sys.exit(f"These public names have no entry, or no docstring: {', '.join(lacking)}")
    sys.exit(site.statuscode)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
