"""The site's settings refuse broken links and load nothing from the network.

.ci/run builds the real manual with them.
"""

import re
import subprocess
import sys

from manual_pages import DOCS


def test_broken_links_fail_the_build_and_the_site_is_offline(tmp_path):
    pages = {
        "README.md": "# Read me\n\n[good](docs/page.md#a-part) [bad](docs/page.md#no-such-part)",
        "CONTRIBUTING.md": "# Help\n\n[bad](docs/no-such-page.md) ![bad](no-such-picture.png)",
        "docs/index.md": "# M\n\n## All\n\n[a](page.md) [b](../README.md) [c](../CONTRIBUTING.md)",
        "docs/page.md": "# Page\n\n## A part\n\n[bad](../no-such-example.toml)",
        "docs/no-such-entry.md": "# A page that the index leaves out",
    }
    (tmp_path / "docs").mkdir()
    for name, text in pages.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", DOCS, ".", "build"]
    built = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")

    named = re.findall(r"no-such-(\w+)", built.stderr)
    assert built.returncode == 1
    assert sorted(named) == ["entry", "example", "page", "part", "picture"], built.stderr
    html = (tmp_path / "build" / "docs" / "page.html").read_text(encoding="utf-8")
    loaded = re.findall(r'<(?:script|link|img)\b[^>]*?(?:src|href)="([^"]+)"', html)
    assert loaded and [address for address in loaded if "//" in address] == []
