"""Reading MATLAB files."""

import struct
import zlib
from pathlib import Path


def unpacked_bytes(path: Path) -> int:
    """Return the size that a MATLAB file declares for its contents, without unpacking them."""
    import h5py

    sizes = [path.stat().st_size]
    if h5py.is_hdf5(path):
        with h5py.File(path) as archive:
            archive.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
        return max(sizes[0], sum(sizes[1:]))
    with path.open("rb") as file:
        order, position = "<" if file.read(128)[-2:] == b"IM" else ">", 128
        while len(head := file.read(1024)) > 8 and len(sizes) < 10_000:
            kind, size = struct.unpack_from(f"{order}II", head)
            if kind == 15:  # compressed: the first tag inside has the real size
                inner = zlib.decompressobj().decompress(head[8:], 8)
                sizes.append(struct.unpack(f"{order}II", inner)[1] if len(inner) == 8 else 0)
            else:
                sizes.append(size)
            position = file.seek(position + 8 + size)
    return max(sizes[0], sum(sizes[1:]))
