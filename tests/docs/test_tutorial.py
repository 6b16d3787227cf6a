"""A reader who types what the tutorial says sees what it shows."""

import doctest
import re
import shlex

import pandas as pd
import pytest
from manual_pages import listings, read

PAGE = "tutorial.md"


@pytest.fixture(scope="module")
def followed(sidelong, tmp_path_factory):
    """The reader's folder, and what the commands printed. tests/app runs the live demo."""
    folder = tmp_path_factory.mktemp("tutorial")
    ((name, design),) = re.findall(r"Save this as `(.+?)`:\n\n```toml\n(.*?)```", read(PAGE), re.S)
    (folder / name).write_text(design, encoding="utf-8")
    demo, *commands = "".join(listings(PAGE, "sh")).splitlines()
    assert demo.endswith(" sidelong demo") and demo in read("../README.md")
    assert all(command.startswith("sidelong ") for command in commands)
    printed = "".join(sidelong(*shlex.split(each)[1:], cwd=folder).stdout for each in commands)
    return folder, printed.replace("\\", "/")


def test_the_commands_print_what_is_shown(followed):
    shown = listings(PAGE, "text")
    assert len(shown) == 2
    for text in shown:
        pattern = ".*".join(map(re.escape, text.split("...")))
        assert re.search(pattern, followed[1]), followed[1]


def test_the_results_are_those_of_the_table(followed):
    rows = re.findall(r"^\| `(\w+)` \| `(\w+)` \| ([\d.]+) \| ([\d.]+) \|$", read(PAGE), re.M)
    assert len(rows) == 3
    for column, results in enumerate(("results", "null-results")):
        table = pd.read_csv(followed[0] / results / "measures.tsv", sep="\t")
        values = table.set_index(["measure", "condition"])["value"].to_dict()
        for measure, condition, *stated in rows:
            assert values[measure, condition] == pytest.approx(float(stated[column]), abs=0.02)


def test_the_report_has_the_sections_that_are_named(followed):
    report = (followed[0] / "results" / "report.html").read_text(encoding="utf-8")
    sections = re.findall(r'The section "(.+?)"', read(PAGE))
    assert sections and [title for title in sections if f">{title}<" not in report] == []


def test_the_python_part_prints_what_is_shown(followed, monkeypatch):
    monkeypatch.chdir(followed[0])
    typed = doctest.DocTestParser().get_doctest("".join(listings(PAGE, "pycon")), {}, PAGE, PAGE, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(typed)
    assert attempted and not failed
