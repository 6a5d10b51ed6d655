"""The package as a whole: its examples, its list of files, and importing it unbuilt."""

import ast
import doctest
import importlib
import re
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from matplotlib import pyplot

from sktensorvar._estimators.base import BaseVAR

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "sktensorvar"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def with_text(paths, marker):
    return [path for path in paths if marker in path.read_text(encoding="utf-8")]


# The estimators' examples are written once, in docstrings.py, and end up in their own modules.
MODULES = [
    *(
        path
        for path in with_text(sorted(PACKAGE.rglob("*.py")), ">>>")
        if path.stem != "docstrings"
    ),
    PACKAGE / "_estimators" / "standard_vars.py",
    PACKAGE / "_estimators" / "tensor_vars.py",
]


@pytest.mark.slow
@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.name)
def test_docstring_examples_give_what_they_show(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted > failed == 0


# Chains of twenty sweeps leave few draws for sign restrictions, and know little of what is usual.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only .* rotations", "ignore:The scenario is implausible")
@pytest.mark.filterwarnings("ignore:.*TB3MS.* can be zero")
@pytest.mark.parametrize("page", with_text(PAGES, "```python"), ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    run_chains, fits = BaseVAR._run_chains, []

    def run_short_chains(model, *arguments):
        fits.append(model.set_params(n_burn=20, n_draws=20))
        return run_chains(model, *arguments)

    monkeypatch.setattr(BaseVAR, "_run_chains", run_short_chains)
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs" / "figures.py"))["run_examples"](page)
    pyplot.close("all")
    assert fits


def test_each_kernel_has_a_stub():
    kernels = PACKAGE / "_kernels"
    assert {p.stem for p in kernels.glob("*.pyx")} == {p.stem for p in kernels.glob("*.pyi")}


def test_importing_an_unbuilt_checkout_says_how_to_build():
    # -S leaves out the installed package.
    command = [sys.executable, "-S", "-c", "import sktensorvar"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "Build it there with `make install`" in done.stderr


LAYERS = [
    "_kernels _typing _threads _lags _links _distributed_lags _constraints _parameters _interfaces",
    "_sampler",
    "_calendars _tables _scenarios _storage",
    "_charts _transformation",
    "_posterior",
    "_model",
    "_structural _news",
    "_forecasting",
    "_components _report",
    "_forecast",
    "_estimators",
    "_auto",
    "_pipelines preprocessing",
    "_loading",
    "_evaluation _reading datasets diagnostics metrics model_selection",
    "_cli __init__ __main__",
]


def test_imports_point_down_the_layers():
    heights = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
    for path in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyx")]:
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for name in re.findall(r"(?m)^from sktensorvar\.(\w+)", path.read_text("utf-8")):
            assert heights[name] <= heights[own], f"{path} imports {name}"


def test_only_storage_knows_of_a_formats_version():
    for path in (path for path in PACKAGE.rglob("*.py") if path.parent.name != "_storage"):
        text = path.read_text("utf-8")
        assert not re.search(r"\b_?VERSION\b|[Ff]ormats? (version )?\d", text), path


def test_no_two_modules_share_a_name():
    paths = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyx")]
    names = Counter(path.parent.name if path.stem == "__init__" else path.stem for path in paths)
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.slow
def test_a_private_attribute_is_read_only_in_the_module_of_its_class():
    of_named_tuples = {"_asdict", "_fields", "_replace"}
    for path in PACKAGE.rglob("*.py"):
        nodes, own = list(ast.walk(ast.parse(path.read_text("utf-8")))), set(of_named_tuples)
        for kind in (node for node in nodes if isinstance(node, ast.ClassDef)):
            own |= set(re.findall(r"(?m)(?:self\.|def |^    )(_\w+)", ast.unparse(kind)))
        for node in (node for node in nodes if isinstance(node, ast.Attribute)):
            is_private = re.fullmatch(r"_[a-z_]*[a-z]", node.attr)
            if is_private and ast.unparse(node.value) not in ("self", "super()"):
                assert node.attr in own, f"{path} reads {ast.unparse(node)}"


@pytest.mark.parametrize(
    "module", ["", ".datasets", ".diagnostics", ".metrics", ".model_selection", ".preprocessing"]
)
def test_the_reference_lists_every_public_name(module):
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    names = importlib.import_module(f"sktensorvar{module}").__all__
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
