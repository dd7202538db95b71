"""How loops are compiled. The first run after installing waits for them, so each asks for no more than it needs."""

import atexit
import hashlib
import inspect
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import event
from numba.extending import is_jitted

FAST_MATH = {"contract", "arcp", "afn", "reassoc"}


def _has_cache() -> bool:
    """Whether numba can write to NUMBA_CACHE_DIR, to the package's folder or to the user's cache folder."""
    try:
        numba.njit(cache=True)(lambda: None)
    except RuntimeError:
        return False
    return True


def _use_temporary_cache() -> bool:
    """Whether a folder could be made. It also serves datashader, which cannot even be imported without a cache."""
    try:
        folder = tempfile.mkdtemp(prefix="haplolens-kernels-")
    except OSError:
        return False
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder
    return True


CACHE_LASTS = _has_cache()  # beyond this process; in a container or a shared install it may not
_CACHED = CACHE_LASTS or _use_temporary_cache()


@cache
def _digest(name: str) -> str:
    """Of a module's source, and of those from which it has imported compiled functions."""
    module = sys.modules[name]
    others = {item.py_func.__module__ for item in vars(module).values() if is_jitted(item)} - {name}
    source = Path(inspect.getfile(module)).read_bytes()
    return hashlib.sha256(source + "".join(map(_digest, sorted(others))).encode()).hexdigest()


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Decorates a loop that is called from Python, and kept on disk if there is room for it."""
    if function is None:
        return partial(kernel, **options)
    compiled = numba.njit(function, cache=_CACHED, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    # numba checks only the kernel's own file, and so would keep an old helper from another one after an upgrade.
    compiled._cache._cache_file._source_stamp = _digest(function.__module__)
    save = compiled._cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):  # a home folder over its quota
            save(*arguments)

    compiled._cache.save_overload = save_if_possible
    return compiled


# Called from kernels alone. Calling one from Python would crash the interpreter.
helper = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True)


class _Watcher(event.Listener):
    def __init__(self, functions: set[Any], tell: Callable[[int, int], None]) -> None:
        self._functions, self._tell, self._begun = functions, tell, set[Any]()

    def on_start(self, heard: event.Event) -> None:
        if heard.data["dispatcher"] in self._functions:
            self._tell(len(self._begun), len(self._functions))
            self._begun.add(heard.data["dispatcher"])

    def on_end(self, heard: event.Event) -> None:
        """Only starts are counted."""


def watching(modules: Sequence[ModuleType], tell: Callable[[int, int], None]) -> AbstractContextManager[Any]:
    """Whenever a loop of some modules is compiled, and not read from disk, `tell` how many of them have been."""
    kernels = {item for module in modules for item in vars(module).values() if is_jitted(item)}
    compiled_apart = {item for item in kernels if item.targetoptions.get("inline") != "always"}
    return event.install_listener("numba:compile", _Watcher(compiled_apart, tell))
