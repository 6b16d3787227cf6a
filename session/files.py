"""File operations that need more care on Windows than elsewhere."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

_TRIES, _PAUSE_S = 50, 0.1


def move(source: Path, target: Path) -> None:
    """Rename a file or folder, in place of any file called `target`.

    Windows refuses while a program has either open, or a file in the folder. Virus scanners and
    search indexers open every new file for a moment, so a refusal is tried again for 5 s.
    """
    if sys.platform == "win32":
        for _ in range(_TRIES):
            with suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(_PAUSE_S)
    source.replace(target)


def append(path: Path, data: bytes) -> None:
    """Add to the end of a file that other processes may be adding to. None waits for another."""
    with os.fdopen(_open_for_appending(path), "wb") as file:
        file.write(data)


def _open_for_appending(path: Path) -> int:
    if sys.platform == "win32":
        # There O_APPEND seeks and then writes, over whatever came between the two.
        import ctypes
        import msvcrt
        from ctypes.wintypes import DWORD, HANDLE, LPCWSTR, LPVOID

        create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
        create.argtypes = (LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE)
        create.restype = HANDLE
        read_and_append, share_all, open_always, normal = 0x80000004, 7, 4, 0x80
        handle = create(str(path), read_and_append, share_all, None, open_always, normal, None)
        if handle == HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return msvcrt.open_osfhandle(handle, os.O_WRONLY | os.O_NOINHERIT)
    return os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
