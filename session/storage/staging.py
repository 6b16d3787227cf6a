"""Writing a new folder so that it appears whole or not at all."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sidelong.session.errors import InputError
from sidelong.session.storage.files import move
from sidelong.session.storage.folder import require_new


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden folder to fill, which becomes `folder` at the end, and on any failure is removed."""
    require_new(folder)
    target = folder.resolve()
    made = [parent for parent in target.parents if not parent.exists()]
    stage = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.part")
    try:
        stage.mkdir(parents=True)
        yield stage
        require_new(folder)
        if target.exists():  # empty, and perhaps a shell's working folder, so it stays
            for entry in list(stage.iterdir()):
                move(entry, target / entry.name)
        else:
            move(stage, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror or error}. Free some space, or choose another "
            "folder. Nothing was left behind."
        ) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        for parent in made:
            with suppress(OSError):  # not empty: the folder is in it
                parent.rmdir()
