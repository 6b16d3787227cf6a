"""Compiling the few loops that NumPy cannot run quickly enough, with Numba.

A kernel is compiled when its module is imported, for its stated types only, so nothing compiles
during a trial. The machine code is kept on disk, and later imports only load it.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., object])
_REORDERING = {"contract", "reassoc", "nsz", "arcp"}
"""Sums may be reordered, so that loops use vector instructions. NaN and infinity keep working."""
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _REORDERING}


def kernel(*signatures: str) -> Callable[[_Function], _Function]:
    """Compile a function for Numba signatures, such as `"f8(f4[:, ::1], i8)"`.

    Other types raise `TypeError`, and so does a read-only array, unless it is declared as in
    `Array(f8, 2, 'C', True)`. So copy a model's arrays first: joblib may have made them read-only.

    A kernel checks no index, so its caller must check shapes. It may use only the constants and
    kernels of its own file, because Numba notices no change in another.
    """

    def compile_now(function: _Function) -> _Function:
        with when_compiling(_explain_the_wait):
            return cast("_Function", _load_or_compile(function, [*signatures]))

    return compile_now


@contextmanager
def when_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Within this block, call `notify` whenever a function is compiled instead of being loaded."""
    with event.install_listener("numba:compile", _CompileListener(notify)):
        yield


def _load_or_compile(function: Callable[..., object], signatures: list[str]) -> Any:
    """Use the code on disk if possible. A damaged file can fail in any way, and only costs time."""
    with suppress(Exception):
        return numba.njit(signatures, cache=True, **_OPTIONS)(function)
    with suppress(Exception):
        numba.njit(cache=True, **_OPTIONS)(function).recompile()  # forgets what is on disk
        return numba.njit(signatures, cache=True, **_OPTIONS)(function)
    return numba.njit(signatures, **_OPTIONS)(function)  # no folder can be written to


class _CompileListener(event.Listener):  # type: ignore[misc]
    """Numba calls this if it has no machine code to load."""

    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify

    def on_start(self, _: object) -> None:
        self._notify()

    def on_end(self, _: object) -> None:
        pass


@cache
def _explain_the_wait() -> None:
    print(
        "Sidelong is compiling its decoder for this computer, which can take a minute. This is "
        "needed once after each installation or update.",
        file=sys.stderr,
        flush=True,
    )
