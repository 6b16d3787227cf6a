"""Reads what a command printed: the rig's checks, and the error that it ended with."""

import re
from dataclasses import replace
from typing import Literal, cast

from sidelong.hardware.preflight.check import Check

_CHECK = re.compile(r"(pass|warn|fail)  (\S.*?)  +(\S.*)")
_ERROR = re.compile(r"^(?:sidelong|Error): ", re.MULTILINE)
_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def plain_text(printed: bytes) -> str:
    """Return what a terminal would show, without colours or the padding of tables."""
    text = _TERMINAL_CODE.sub("", printed.decode("utf-8", "replace"))
    return "\n".join(line.rstrip().rpartition("\r")[2] for line in text.split("\n")).strip()


def split_checks(output: str) -> tuple[list[Check], str]:
    """Return the checks that `print_checks` printed, and the rest of the output."""
    checks: list[Check] = []
    rest, in_table = [], False
    for line in output.splitlines():
        if row := _CHECK.fullmatch(line):
            checks.append(Check(row[2], cast(Literal["pass", "warn", "fail"], row[1]), row[3]))
            in_table = True
        elif in_table and line.startswith(" "):
            checks[-1] = replace(checks[-1], remedy=f"{checks[-1].remedy} {line.strip()}".strip())
        else:
            rest.append(line)
            in_table = False
    return checks, "\n".join(rest)


def error_message(output: str) -> str:
    """Return the cause and remedy that a failed command ended with, or "" if it gave none."""
    _, *messages = _ERROR.split(output)
    return messages[-1].strip() if messages else ""
