"""Writing and reading XDF 1.0 files.

The writer appends one whole chunk at a time, so that a file that is cut short loses only its end.
The reader indexes the whole chunks, and loads samples a piece at a time. pyxdf is not used because
it loads a file at once and sample by sample, and on a file that is cut short it can raise or return
wrong values. Sessions are long, and may end in a crash.
"""

from sidelong.session.storage.xdf.reader import XdfFile, XdfStream, read_xdf
from sidelong.session.storage.xdf.writer import XdfWriter

__all__ = ["XdfFile", "XdfStream", "XdfWriter", "read_xdf"]
