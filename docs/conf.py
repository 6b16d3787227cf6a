"""Settings for the manual's site. Build it from the repository's root with:

    sphinx-build -q -W -c docs . build/manual

Then open build/manual/docs/index.html. The root is the source folder so that the links in README.md
and CONTRIBUTING.md are checked too. A broken link or anchor is a warning, which -W makes an error.
"""

import re
from typing import Any

project = "Sidelong"
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md"]
exclude_patterns = [".*", "build"]
extensions = ["myst_parser"]
myst_heading_anchors = 4

html_theme = "furo"
html_title = "The Sidelong manual"
html_show_copyright = False
html_copy_source = False


def add_sidebar(app: Any, page: str, source: list[str]) -> None:
    """List the pages that each section of index.md links to in the sidebar, under its heading.

    Sphinx's own directive for this would show as a block of code on GitHub.
    """
    if page == root_doc:
        for section in source[0].split("\n## ")[1:]:
            caption, pages = section.splitlines()[0], re.findall(r"\]\((\S+)\.md\)", section)
            lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""]
            source[0] += "\n".join(lines)


def setup(app: Any) -> None:
    """Sphinx calls this before it reads the pages."""
    app.connect("source-read", add_sidebar)
