"""The reference pages that docs/generate.py writes are current, and leave nothing out."""

import re

import pytest
from manual_pages import ROOT, generator, read

import sidelong
from sidelong.analysis.gain.settings import GainSettings
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.tagging.settings import TaggingSettings
from sidelong.experiment.catalogue import task_class
from sidelong.experiment.tasks import BUILT_IN_TASKS
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.config.settings import Settings, setting_names
from sidelong.session.design import Stimulus
from sidelong.session.importing import ImportSettings
from sidelong.session.messages import Event

ANALYSES = (GeneralSettings, ShiftSettings, TaggingSettings, GainSettings)


@pytest.mark.parametrize("page", generator().PAGES)
def test_the_page_is_current(page):
    remedy = "The code's docstrings have changed. Renew the pages with: python docs/generate.py"
    assert read(page) == generator().page(page), remedy


def described(*pages):
    """The settings that have a table row with a description."""
    text = "".join(read(f"reference/settings/{page}.md") for page in pages)
    return set(re.findall(r"^\| `(\w+)` \| .+? \| (?!One of)\S.* \|$", text, re.M))


def leaves(model):
    """The last part of each setting's name. Stimuli and features are tables of settings."""
    return {name.rpartition(".")[2] for name in setting_names(model)} - {"stimuli", "features"}


@pytest.mark.parametrize(
    ("page", "model"),
    [
        ("design", sidelong.Design),
        ("design", Stimulus),
        ("protocol", ProtocolSettings),
        ("rig", RigSettings),
        ("import", ImportSettings),
        *(("analysis", model) for model in ANALYSES),
    ],
)
def test_every_setting_is_described(page, model):
    assert leaves(model) <= described(page)


@pytest.mark.parametrize("task", BUILT_IN_TASKS)
def test_every_setting_of_a_task_is_described(task):
    assert leaves(task_class(task).settings) <= described("tasks", "protocol", "design")


def test_every_setting_of_an_analysis_is_used():
    code = "".join(path.read_text("utf-8") for path in (ROOT / "analysis").rglob("*.py"))
    names = {name for model in ANALYSES for name in leaves(model)}
    assert {name for name in names if f".{name}" not in code} <= {"version"}


def test_every_event_is_specified():
    page = read("reference/markers.md")
    without_fields = {"pause", "resume", "recalibrate", "stop", "repeat_practice", "skip_practice"}
    assert {str(event) for event in Event if f"## `{event}`" not in page} == without_fields
    assert "| `phase_rad` | number, optional |" in page.partition("## `tags`")[2]
    assert not re.search(r"\|  \|$", page, re.M), "A field has no docstring."


def test_a_table_shows_the_defaults_of_the_settings_that_hold_it():
    class Filter(Settings):
        """A filter."""

        edge_hz: float = 1.0
        """Where |gain| is *half*."""

    class Outer(Settings):
        filter: Filter = Filter(edge_hz=4)

    heading, summary, table = generator().settings_tables(Outer, level=2)
    assert (heading, summary) == ("## `[filter]`", "A filter.")
    assert table.endswith(r"| `edge_hz` | `4.0` | Where \|gain\| is \*half\*. |")


def test_a_numpy_docstring_becomes_lists_and_listings():
    def double(x):
        """Double a number.

        Parameters
        ----------
        x : float
            The number, which
            may be `nan`.

        Examples
        --------
        >>> double(2)
        4
        """

    assert list(generator().docstring(double)) == [
        "Double a number.",
        "**Parameters**",
        "- `x` (float): The number, which may be `nan`.",
        "**Examples**",
        "```pycon\n>>> double(2)\n4\n```",
    ]
