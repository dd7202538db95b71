"""Promises about the project as a whole."""

import ast
import inspect
import re
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest
import typer.main

import haplolens
from haplolens_app.cli import build

ROOT = Path(__file__).resolve().parents[1]
LIBRARY = ROOT / "analysis/haplolens"
ALGORITHMS = {"calling", "clones", "curation", "evolution", "counting", "amplicon", "bulk", "simulate"}
MAY_IMPORT = {"model": {"model"}, "io": {"model", "io"}} | dict.fromkeys(ALGORITHMS, ALGORITHMS | {"model"})
FRONT_END = {"panel", "panel_material_ui", "bokeh", "holoviews", "datashader", "matplotlib", "typer", "haplolens_app"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_one_way():
    faults = []
    for path in LIBRARY.rglob("*.py"):
        layer = path.relative_to(LIBRARY).parts[0]
        for name in imports(path):
            upward = name[0] == "haplolens" and layer in MAY_IMPORT and name[1] not in MAY_IMPORT[layer]
            if upward or name[0] in FRONT_END:
                faults.append(f"{path.relative_to(ROOT)} imports {'.'.join(name)}")
    assert faults == []


def test_the_conda_environment_matches_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = re.findall(r"^ +- ([\w-]+>=[\d.]+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted([f"python{project['requires-python']}", *project["dependencies"]])


def test_the_released_api_stays():
    assert haplolens.__all__ == ["Edit", "InputError", "Run", "open_run", "run"]
    assert list(inspect.signature(haplolens.run).parameters)[:2] == ["inputs", "output"]
    public = {
        "path",
        "cells",
        "bins",
        "total",
        "copies",
        "edits",
        "skipped_edits",
        "edit",
        "undo",
        "redo",
        "reset",
        "export",
    }
    assert public <= set(dir(haplolens.Run))
    assert {item.name for item in fields(haplolens.Edit)} >= {
        "kind",
        "cells",
        "value",
        "values",
        "text",
        "region",
        "note",
    }
    with pytest.raises(haplolens.InputError, match="no option 'bins'"):
        haplolens.run("a", "b", bins=5, progress=False)


def test_every_released_flag_stays():
    commands = typer.main.get_command(build()).commands
    for line in (ROOT / "tests/fixtures/released_flags.txt").read_text().splitlines():
        name, *flags = line.split()
        assert set(flags) <= {flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)}


def test_the_reference_page_is_todays():
    from write_reference import PAGE, updated

    assert PAGE.read_text() == updated(PAGE.read_text()), "run: make docs"


def test_the_sample_data_are_small():
    assert sum(path.stat().st_size for path in (ROOT / "sample_data").rglob("*")) < 5e6
