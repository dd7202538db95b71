"""What the benchmarks share: where the public data lie, an earlier commit, and the cost of a whole process."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
HAPLOLENS = [sys.executable, "-c", "from haplolens_app.cli import main; main()"]
# A child inherits its parent's peak memory, so a small process stands between the two.
_MEASURE = """import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, use = os.wait4(child.pid, 0)
print(use.ru_utime + use.ru_stime, time.perf_counter() - start, use.ru_maxrss / 2**20)
sys.exit(status != 0)"""


class Cost(NamedTuple):
    cpu: float
    seconds: float
    gigabytes: float

    def __str__(self):
        return f"{self.cpu:.1f} CPU s, {self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def checked_out(commit, tree):
    subprocess.run(["git", "clone", "--quiet", ROOT, tree], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=tree, check=True)
    return tree


def code_of(tree):
    """A context in which new processes run the code of that checkout."""
    return mock.patch.dict(os.environ, PYTHONPATH=f"{tree}/analysis{os.pathsep}{tree}/app")


def cost_of(*command):
    done = subprocess.run([sys.executable, "-c", _MEASURE, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def peak_megabytes(process="self"):
    return int(Path(f"/proc/{process}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def haplolens(*arguments):
    return cost_of(*HAPLOLENS, *arguments)


def referee(script, *arguments):
    """Run one of the referee's scripts, and parse what it prints."""
    if not (SHARED / "referee").is_dir():
        sys.exit("Skipped: this needs the referee and the public data in ../shared.")
    output = subprocess.check_output([sys.executable, SHARED / "referee" / script, *map(str, arguments)])
    return json.loads(output) if output else None
