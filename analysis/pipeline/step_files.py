"""A lab's own steps, from its Python file."""

import re
import runpy
import sys
import traceback
from pathlib import Path

from sidelong.analysis.pipeline.step import Step
from sidelong.session.errors import InputError


def steps_in(file: str | Path) -> list[Step]:
    """Run a Python file, and return the steps that it assigns to names, alone or in lists.

    The file may import modules from its own folder, as a script can.
    """
    path = Path(file).resolve()
    if not path.is_file():
        raise InputError(f"There is no file of steps {file}.")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        names = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        remedy = " Save it as UTF-8." * bool(re.search("null bytes|unicode error", str(error)))
        raise InputError(
            f"{file} failed{where}: {type(error).__name__}: {error}.{remedy}"
        ) from error
    lists = (value if isinstance(value, list | tuple) else [value] for value in names.values())
    steps = {id(one): one for values in lists for one in values if isinstance(one, Step)}
    if not steps:
        raise InputError(
            f"{file} defines no step. Add a line such as "
            'STEP = sidelong.Step("name", "Title", measure).'
        )
    return list(steps.values())
