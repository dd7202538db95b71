import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from haplolens.core.errors import InputError
from haplolens.core.runs.folder import RunFolder
from haplolens.core.runs.mapping import release, streamed


@dataclass(frozen=True)
class Large:
    odd: np.ndarray
    matrix: np.ndarray


def resident_bytes(name):
    """Of the mappings of the files whose path has a name in it."""
    lines = Path("/proc/self/smaps").read_text().splitlines()
    starts = [index for index, line in enumerate(lines) if name in line]
    return 1024 * sum(int(next(line for line in lines[at:] if line.startswith("Rss:")).split()[1]) for at in starts)


@pytest.fixture
def stored(tmp_path):
    large = Large(np.arange(3, dtype=np.int8), np.random.default_rng(0).random((4001, 2000), np.float32))
    return RunFolder.create(tmp_path / "run", "cells", {"large": large}), large


def test_a_large_array_takes_memory_only_while_it_is_read_and_outlives_its_file(stored):
    folder, large = stored
    matrix, name = folder.read("large", Large).matrix, folder.stored_part("large").folder.name
    assert resident_bytes(name) == 0
    assert np.array_equal(matrix, large.matrix)
    assert resident_bytes(name) >= matrix.nbytes
    release(matrix)
    assert resident_bytes(name) == 0
    shutil.rmtree(folder.path)
    for rows in streamed(matrix):
        assert np.array_equal(matrix[rows], large.matrix[rows])
        assert resident_bytes(name) < matrix.nbytes / 3


def test_a_file_that_was_cut_short_is_refused_before_it_is_mapped(stored):
    with (stored[0].stored_part("large").folder / "arrays.h5").open("r+b") as file:
        file.truncate(2**24)
    with pytest.raises(InputError, match="damaged"):
        stored[0].read("large", Large)
