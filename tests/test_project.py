"""Promises about the project as a whole."""

import ast
import inspect
import re
import tomllib
from collections import Counter, defaultdict
from dataclasses import fields
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import typer.main
from typer.testing import CliRunner

import haplolens
from haplolens.core.runs.notes import REMARKS, warnings_and_remarks
from haplolens_app.cli import build

ROOT = Path(__file__).resolve().parents[1]
LIBRARY = ROOT / "analysis/haplolens"
APP = ROOT / "app/haplolens_app"
MAY_IMPORT = {
    "core": set(),
    "reads": {"core"},
    "phylogeny": {"core"},
    "amplicon": {"core", "phylogeny"},
    "cells": {"core", "phylogeny", "reads"},
    "bulk": {"core", "reads", "cells"},
    "rna": {"core", "reads", "cells"},
    "plot": {"core", "cells"},
}
FRONT_END = {"panel", "panel_material_ui", "bokeh", "holoviews", "datashader", "matplotlib", "typer", "haplolens_app"}
MODULES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for package in (LIBRARY, APP)
    for path in package.rglob("*.py")
}


def imports(module):
    """The modules that one imports, inside functions and for types too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in MODULES else node.module


def test_imports_run_one_way():
    faults = []
    for module in (name for name in MODULES if name.split(".")[0] == "haplolens"):
        subject = [*module.split("."), ""][1]
        for name in imports(module):
            package, other, *_ = [*name.split("."), ""]
            upward = package == "haplolens" and subject in MAY_IMPORT and other not in {subject, *MAY_IMPORT[subject]}
            if upward or package in FRONT_END - ({"holoviews", "datashader"} if subject == "plot" else set()):
                faults.append(f"{module} imports {name}")
    assert faults == []


def test_neither_modules_nor_sister_folders_import_each_other_in_a_circle():
    graph = {module: {name for name in imports(module) if name in MODULES} - {module} for module in MODULES}
    TopologicalSorter(graph).prepare()
    sisters = defaultdict(set)
    for module, names in graph.items():
        for name in names:
            own, other = MODULES[module].parent.parts, MODULES[name].parent.parts
            fork = next((i for i, pair in enumerate(zip(own, other, strict=False), 1) if pair[0] != pair[1]), None)
            if fork:
                sisters[own[:fork]].add(other[:fork])
    assert len(sisters) > 10
    TopologicalSorter(sisters).prepare()


def test_no_folder_holds_more_than_14_modules():
    assert max(Counter(path.parent for path in MODULES.values()).values()) <= 14


def test_the_conda_environment_matches_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = re.findall(r"^ +- ([\w-]+>=[\d.,<]+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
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


def test_the_help_leads_with_run_spells_every_flag_out_and_gives_a_switch_no_value():
    def help_of(*arguments):
        return CliRunner().invoke(build(), [*arguments, "--help"], env={"COLUMNS": "80"}).output

    commands = typer.main.get_command(build()).commands
    listed = re.findall(r"^  ([a-z]+)  ", help_of(), re.MULTILINE)
    assert listed[:2] == ["run", "serve"]
    assert sorted(listed) == sorted(commands)
    for name, command in commands.items():
        text = help_of(name)
        for option in command.params:
            if option.param_type_name == "option" and not option.hidden:
                last_flag = max(option.secondary_opts or option.opts, key=len)
                followed_by = r"(  |\n)" if option.is_flag else r" \S"
                assert re.search(rf" {last_flag}{followed_by}", text), (name, last_flag)


def test_the_reference_page_is_todays():
    from write_reference import PAGE, updated

    assert PAGE.read_text() == updated(PAGE.read_text()), "run: make docs"


def test_the_sample_data_are_small():
    assert sum(path.stat().st_size for path in (ROOT / "sample_data").rglob("*")) < 5e6


def test_the_words_that_mark_a_remark_are_those_of_a_note():
    source = "".join(path.read_text() for path in MODULES.values() if path.name != "notes.py")
    assert [words for words in REMARKS if words not in source] == []
    remark, warning = "a.tsv counts positions from 1; they are counted from 0 here.", "Some new note."
    assert warnings_and_remarks([remark, warning]) == ([warning], [remark])
