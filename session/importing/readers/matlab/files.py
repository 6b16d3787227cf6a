"""Opening a MATLAB file of any version."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sidelong.session.errors import InputError
from sidelong.session.importing.readers.matlab.variables import Variable
from sidelong.session.importing.readers.matlab.version5 import Version5File

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_START = 512
"""Version 7.3 is HDF5 after a header of this many bytes, which other programs often leave out."""


def is_matlab(path: object) -> bool:
    """Whether this is the path of a `.mat` file."""
    return isinstance(path, Path) and path.suffix.lower() == ".mat"


class MatlabFile:
    """A file that can be opened several times without loading any variable twice."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            header = file.read(_HDF5_START + len(_HDF5))
        is_hdf5 = header.startswith(_HDF5) or header[_HDF5_START:] == _HDF5
        if not is_hdf5 and header[126:128] not in (b"IM", b"MI"):
            raise InputError(
                f"{path} is not a file of MATLAB 5 or later, whatever its name says. If MATLAB or "
                "Octave can load it, save it again with the option -v7."
            )
        self.path = path
        self._loaded = None if is_hdf5 or header.startswith(b"MATLAB 7.3") else Version5File(path)

    @contextmanager
    def opened(self) -> Iterator[Variable]:
        """Yield the file as a structure, whose fields are its variables."""
        if self._loaded:
            yield self._loaded
            return
        import h5py

        from sidelong.session.importing.readers.matlab.version73 import StoredVariable

        with h5py.File(self.path, locking=False) as file:  # network drives often refuse locks
            yield StoredVariable.of(self.path, "", file)
