import contextlib
import errno
import fcntl
import json
import os
import stat
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from haplolens import InputError
from haplolens.core.runs import folder as run_folder
from haplolens.core.runs import locking
from haplolens.core.runs.folder import Conflict, RunFolder


@dataclass(frozen=True)
class Part:
    matrix: np.ndarray
    names: tuple[str, ...] = ()
    table: pd.DataFrame | None = None
    regions: tuple[tuple[str, int], ...] = ()


@pytest.fixture
def folder(tmp_path):
    part = Part(np.arange(6, dtype=np.int8).reshape(2, 3), ("007", "é"), pd.DataFrame({"x": [1.5]}), (("1", 2),))
    return RunFolder.create(tmp_path / "run", "cells", {"part": part})


def stored(folder):
    return RunFolder.open(folder.path).read("part", Part)


def test_a_part_comes_back_as_it_was(folder):
    part = stored(folder)
    assert (part.matrix.tolist(), part.matrix.dtype) == ([[0, 1, 2], [3, 4, 5]], np.int8)
    assert (part.names, part.regions, part.table["x"].tolist()) == (("007", "é"), (("1", 2),), [1.5])


@pytest.mark.parametrize("failing", range(6))
def test_a_disk_that_fills_at_any_step_leaves_the_last_run(folder, monkeypatch, failing):
    before, calls, flush = set(folder.path.iterdir()), iter(range(99)), os.fsync

    def filling(descriptor):
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, "full")
        flush(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(InputError, match="No space left"):
        folder.save({"part": Part(np.zeros(2)), "other": Part(np.ones(2))})
    assert stored(folder).names == ("007", "é")
    assert set(folder.path.iterdir()) == before


@pytest.mark.skipif(os.name == "nt", reason="needs resource limits")
def test_a_write_that_the_system_refuses_midway(folder):
    script = f"""
import resource, numpy as np
from haplolens.core.runs.folder import RunFolder
from haplolens.core.counts import Given
from haplolens.core.errors import InputError
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
try:
    RunFolder.open({str(folder.path)!r}).save({{"part": Given(copy=np.ones(10**6))}})
except InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "cannot be written" in done.stdout
    assert stored(folder).names == ("007", "é")


def test_a_kill_just_before_the_switch_loses_nothing(folder):
    folder.write_document("curation", ["first"], 0)
    for action in ('save({"part": Given()})', 'write_document("curation", [], 1)'):
        script = f"""
import os, pathlib
from haplolens.core.runs.folder import RunFolder
from haplolens.core.counts import Given
pathlib.Path.replace = lambda *_: os._exit(9)
RunFolder.open({str(folder.path)!r}).{action}
"""
        assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert stored(folder).names == ("007", "é")
    assert folder.read_document("curation", None).content == ["first"]
    folder.save({})
    assert len(list(folder.path.glob("*.part"))) == 1


def test_two_writers_do_not_overwrite_each_other(folder):
    other = RunFolder.open(folder.path)
    folder.write_document("curation", ["mine"], 0)
    folder.save({"part": Part(np.zeros(1))})
    for stale in (
        lambda: other.write_document("curation", ["theirs"], 0),
        lambda: other.save({}),
        lambda: other.read("part", Part),
    ):
        with pytest.raises(Conflict):
            stale()
    assert other.read_document("curation", None).content == ["mine"]


def test_a_newer_format_is_refused_by_name(folder):
    manifest = folder.manifest | {"format_version": run_folder.FORMAT_VERSION + 1, "haplolens": "9.9"}
    (folder.path / "run.json").write_text(json.dumps(manifest))
    for attempt in (lambda: RunFolder.open(folder.path), lambda: RunFolder.create(folder.path, "cells", {})):
        with pytest.raises(InputError, match=rf"format {run_folder.FORMAT_VERSION + 1}, from haplolens 9\.9.*Upgrade"):
            attempt()


def test_other_folders_are_never_written_into(tmp_path, folder):
    (tmp_path / "thesis.tex").touch()
    for path, kind, said in ((tmp_path, "cells", "is not a run"), (folder.path, "bulk", "another kind")):
        with pytest.raises(InputError, match=said):
            RunFolder.create(path, kind, {})


def test_a_damaged_part_is_named(folder):
    next(folder.path.glob("*/arrays.h5")).write_bytes(b"spoilt")
    with pytest.raises(InputError, match="damaged"):
        stored(folder)


def refusing(code):
    def call(*_):
        raise OSError(code, os.strerror(code))

    return call


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_without_locks_or_flushes_saves_work_and_still_exclude_each_other(folder, monkeypatch, code):
    monkeypatch.setattr(fcntl, "flock", refusing(code))
    monkeypatch.setattr(os, "fsync", refusing(errno.EINVAL))
    folder.save({"part": Part(np.zeros(1), ("new",))})
    saved = []

    def race(name):
        with contextlib.suppress(Conflict):
            saved.append(RunFolder.open(folder.path).write_document("curation", name, 0).content)

    threads = [threading.Thread(target=race, args=(name,)) for name in "abcdef"]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert (stored(folder).names, saved) == (("new",), [folder.read_document("curation", None).content])


def test_without_locks_a_killed_writer_blocks_nobody_and_a_live_one_is_named(folder, monkeypatch):
    script = f"""
import os, filelock
held = filelock.SoftFileLock({str(folder.path / locking.MARKER)!r})
held.acquire()
os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert (folder.path / locking.MARKER).exists()
    monkeypatch.setattr(fcntl, "flock", refusing(errno.ENOLCK))
    monkeypatch.setattr(locking, "MARKER_PATIENCE_SECONDS", 1)
    folder.write_document("curation", "saved", 0)
    with locking.locked(folder.path), ThreadPoolExecutor(1) as other, pytest.raises(InputError, match="is saving here"):
        other.submit(folder.save, {}).result()


def test_only_a_full_disk_is_blamed_on_space(folder, monkeypatch):
    monkeypatch.setattr(os, "fsync", refusing(errno.EIO))
    with pytest.raises(InputError, match="Input/output error") as caught:
        folder.save({})
    assert "space" not in caught.value.remedy


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as a second user")
def test_a_second_user_of_the_group_saves_though_the_lock_is_not_theirs():
    with tempfile.TemporaryDirectory() as parent:
        os.chmod(parent, 0o755)
        path = Path(parent, "run")
        path.mkdir()
        os.chown(path, -1, 4242)
        path.chmod(0o2775)
        folder = RunFolder.create(path, "cells", {"part": Part(np.zeros(1))})
        assert (path / locking.LOCK).stat().st_mode & stat.S_IWGRP
        (path / locking.LOCK).chmod(0o644)  # as the first release left it
        script = f"""
import os
from haplolens.core.runs import folder as run_folder
run_folder.version = lambda _: ""  # the installation may be closed to this user
folder = run_folder.RunFolder.open({str(path)!r})
os.setgid(4242), os.setuid(4243)
folder.write_document("curation", "theirs", 0)
folder.save({{"part": None}})
"""
        subprocess.run([sys.executable, "-c", script], check=True)
        assert folder.read_document("curation", None).content == "theirs"
        assert not list(path.glob("*.part"))
