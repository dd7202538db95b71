"""A plain install, tried outside the checkout. `.ci/installed` runs this file; `make test` does not collect it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import haplolens
from browser import serving

ROOT = Path(__file__).parents[2]
INSTALLED = Path(sys.executable).with_name("haplolens")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder in which the README's commands have run, all but the server."""
    assert not Path(haplolens.__file__).is_relative_to(ROOT)
    home = tmp_path_factory.mktemp("home")
    shutil.copytree(ROOT / "sample_data", home / "sample_data")
    commands = re.findall(r"(?:^|`)haplolens ([^`\n]* -o [^`\n]*)", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert len(commands) >= 4
    for command in commands:
        subprocess.run([INSTALLED, *shlex.split(command)], cwd=home, check=True)
    return home


def test_an_edit_made_in_the_page_is_saved_and_reported(home, visit):
    with serving("serve", "my-run", cwd=home) as server:
        screen = visit(server.url).ready()
        screen.text(re.compile(r"Clone1 \(\d+\)")).click()
        screen.click("Ploidy")
        screen.ready("Score").click("Accept")
        screen.sees("1. Accepted the ploidy")
        screen.click("Present")
        assert b"Accepted the ploidy" in screen.download("HTML report")
        screen.page.close()
    assert [edit.kind for edit in haplolens.open_run(home / "my-run").edits] == ["accept"]


def test_runs_pass_between_this_install_and_the_pinned_one(home):
    """They have different generations of pandas, if their Pythons lie on either side of 3.12."""
    pinned, cells = os.environ["PINNED_HAPLOLENS"], home / "sample_data/cells"
    for name, writer in (("plain", INSTALLED), ("pinned", pinned)):
        run, inputs = home / name, [cells / file for file in ("rdr.tsv.gz", "baf.tsv.gz", "gc.tsv", "samples.tsv")]
        subprocess.run([writer, "run", *inputs, "-o", run], check=True)
        exports = []
        for index, reader in enumerate((INSTALLED, pinned)):
            subprocess.run([reader, "export", run, "-o", folder := home / f"{name}-{index}"], check=True)
            exports.append({file.name: file.read_bytes() for file in folder.iterdir()})
        assert exports[0] == exports[1] and "cells.tsv" in exports[0]
