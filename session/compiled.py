"""Compiling the few loops that NumPy cannot run quickly enough, with Numba.

A kernel is compiled when its module is imported, for its stated types only, so nothing compiles
during a trial. The machine code is kept on disk, and later imports only load it.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])
_REORDERING = {"contract", "reassoc", "nsz", "arcp"}
"""Sums may be reordered, so that loops use vector instructions. NaN and infinity keep working."""


def kernel(signature: str) -> Callable[[_Function], _Function]:
    """Compile a function for one Numba signature, such as `"f8(f4[:, ::1], i8)"`.

    A kernel checks no index, so its caller must check shapes. It may use only the constants and
    kernels of its own file, because Numba notices no change in another.
    """

    def compile_now(function: _Function) -> _Function:
        options = {"nogil": True, "error_model": "numpy", "fastmath": _REORDERING}
        try:
            compiled = numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder can be written to
            compiled = numba.njit(signature, **options)(function)
        return cast("_Function", compiled)

    return compile_now
