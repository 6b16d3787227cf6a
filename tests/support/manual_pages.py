"""The pages of the manual, and the listings in them."""

import re
import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"


def read(page):
    return (DOCS / page).read_text(encoding="utf-8")


def listings(page, language):
    """The text of each fenced block in that language."""
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.S | re.M)


@cache
def generator():
    """What docs/generate.py defines."""
    return SimpleNamespace(**runpy.run_path(str(DOCS / "generate.py")))
