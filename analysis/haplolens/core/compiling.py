"""How loops are compiled. The first run after installing waits for them, so each asks for no more than it needs."""

from functools import partial

import numba

FAST_MATH = {"contract", "arcp", "afn", "reassoc"}

# Called from Python, and kept on disk.
kernel = partial(numba.njit, cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
# Called from kernels alone. Calling one from Python would crash the interpreter.
helper = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True)
