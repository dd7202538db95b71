"""As in a container, or a cluster's shared install, where the package's own folder cannot be written to."""

import os
import shutil
import subprocess
import sys

import pytest

from haplolens.core import compiling

SCRIPT = """
from compiling import CACHE_LASTS, kernel
add = kernel(lambda a, b: a + b)
print(add(2, 3), CACHE_LASTS)
"""


@pytest.mark.parametrize("has_home", [True, False])
def test_kernels_use_the_users_cache_or_else_are_compiled_afresh(has_home, tmp_path):
    site, home, scratch = tmp_path / "site", tmp_path / "home", tmp_path / "scratch"
    site.mkdir(), scratch.mkdir()
    shutil.copy(compiling.__file__, site)
    (site / "script.py").write_text(SCRIPT)
    (site / "__pycache__").touch()  # a file in the folder's place stops root too
    cache = str(home) if has_home else os.devnull
    environment = {"PATH": os.environ["PATH"], "HOME": cache, "XDG_CACHE_HOME": cache, "TMPDIR": str(scratch)}
    printed = subprocess.check_output([sys.executable, site / "script.py"], env=environment, text=True)
    assert printed.split() == ["5", str(has_home)]
    assert bool(list(home.rglob("*.nbi"))) == has_home
    assert not list(scratch.iterdir())


def test_a_full_disk_does_not_stop_a_kernel(tmp_path):
    shutil.copy(compiling.__file__, tmp_path)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    (tmp_path / "script.py").write_text(limit + SCRIPT)
    assert subprocess.check_output([sys.executable, "-B", tmp_path / "script.py"], text=True).split() == ["5", "True"]


def test_a_kernel_is_compiled_again_when_a_helper_in_another_file_changes(tmp_path):
    shutil.copy(compiling.__file__, tmp_path)
    script = "from compiling import kernel\nfrom steps import step\nprint(kernel(lambda a: step(a))(1))"
    (tmp_path / "script.py").write_text(script)
    for size in (1, 20):
        (tmp_path / "steps.py").write_text(f"from compiling import helper\nstep = helper(lambda a: a + {size})")
        assert int(subprocess.check_output([sys.executable, "-B", tmp_path / "script.py"])) == 1 + size
