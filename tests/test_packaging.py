"""What an installation holds."""

import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_every_package_is_listed_for_the_wheel():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"][
        "setuptools"
    ]
    found = {
        ".".join([name, *module.parent.relative_to(ROOT / folder).parts])
        for name, folder in setup["package-dir"].items()
        for module in (ROOT / folder).rglob("*.py")
    }
    assert set(setup["packages"]) == found


def test_help_loads_no_heavy_library():
    code = "import sys, sidelong.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"numpy", b"pandas", b"pydantic", b"pylsl"} & set(loaded.split())
