"""Sets where LSL looks for streams. Without settings, it multicasts to the whole site.

liblsl reads its settings once in each process, and silently uses its defaults if anything is wrong
with them. It cannot be asked which settings it took. So Sidelong's settings name a new log file,
and what liblsl writes there proves that it took them.
"""

import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, nullcontext, suppress
from pathlib import Path

from sidelong.session.config.rig import NetworkSettings
from sidelong.session.errors import DeviceError, InputError, SidelongError
from sidelong.session.tables.text import read_text

_IPV4_ONLY = "[ports]\nIPv6 = disable\n"
"""With IPv6 too, each stream would take two of LSL's 32 ports."""
_THIS_MACHINE = """\
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
"""
_LAB = "[multicast]\nResolveScope = site\n"
_SCOPE_KEYS = (
    "multicast.ResolveScope",
    "multicast.ListenAddress",
    "multicast.MachineAddresses",
    "multicast.Interfaces",
    "lab.KnownPeers",
    "lab.SessionID",
    "ports.IPv6",
)
_INHERITED_VARIABLE = "SIDELONG_NETWORK"
"""The environment variable that passes the network settings on to child processes."""
_LOADED = "Configuration loaded from content"
_FALLS_BACK = "LSL would fall back to the whole network."

_lock = threading.Lock()
_in_effect: str | SidelongError | None = None
"""The settings that liblsl has loaded in this process, or the error that prevented it."""


def lsl_config(network: NetworkSettings) -> str:
    """The text of an `lsl_api.cfg` file for these settings."""
    if network.known_peers and network.scope != "lab":
        raise InputError('network.known_peers names other computers. Set network.scope = "lab".')
    for peer in network.known_peers:  # on a line that it cannot parse, liblsl ignores the file
        if not re.fullmatch(r"[\w.:-]+", peer, re.ASCII):
            raise InputError(f"network.known_peers: {peer!r} is not a host name or address.")
    peers = ", ".join(("127.0.0.1", *network.known_peers))
    scope = _LAB if network.scope == "lab" else _THIS_MACHINE
    return f"{_IPV4_ONLY}{scope}[lab]\nKnownPeers = {{{peers}}}\n"


def configure(network: NetworkSettings | None = None) -> None:
    """Give liblsl its settings, and raise an error unless it took them. Nothing is sent.

    Child processes inherit the settings. Without `network`, they are the ones already in effect, or
    else the parent process's, or else this machine only. If the environment variable `LSLAPICFG`
    names a file, that file replaces them.
    """
    global _in_effect
    with _lock:
        if network or _in_effect is None:
            inherited = os.environ.get(_INHERITED_VARIABLE, "{}")
            network = network or NetworkSettings.model_validate_json(inherited)
            settings, log = _wanted_settings(network)
            if _in_effect is None:
                try:
                    _load(settings, log)
                    _in_effect = settings
                except SidelongError as error:
                    _in_effect = error
            if _in_effect == settings:
                os.environ[_INHERITED_VARIABLE] = network.model_dump_json()
            elif isinstance(_in_effect, str):
                raise DeviceError(
                    "This program has already used LSL with other network settings, and LSL "
                    "cannot change them. Start the program again."
                )
        if isinstance(_in_effect, SidelongError):
            raise _in_effect


def _wanted_settings(network: NetworkSettings) -> tuple[str, dict[str, str]]:
    """The settings without their `[log]` section, and that section's values."""
    text = lsl_config(network)
    if named := os.environ.get("LSLAPICFG"):
        try:
            text = read_text(Path(named))
        except InputError as error:
            raise InputError(
                f"LSLAPICFG names a file that cannot be used, and {_FALLS_BACK} {error} Correct "
                "the variable or remove it."
            ) from None
    sections = _sections(text, named)
    log = sections.pop("log", {})
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in values.items())
        for name, values in sections.items()
    ), log


def _sections(text: str, source: str | None) -> dict[str, dict[str, str]]:
    """Parse a settings file by liblsl's rules, and name the line that liblsl would reject."""
    sections: dict[str, dict[str, str]] = {}
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        key, _, value = (part.strip() for part in line.partition("="))
        if heading := re.match(r"\[(.*?)]", line):
            section = heading[1]
        elif line.strip() and not line.startswith(";"):
            name, _, key = f"{section}.{key}".removeprefix(".").partition(".")
            values = sections.setdefault(name, {})
            if not (key and value) or key in values or line.startswith("["):
                raise InputError(
                    f"LSLAPICFG names {source}, whose line {number} ({line.strip()!r}) LSL cannot "
                    f"read, and {_FALLS_BACK} Each line must be a [section], a `key = value` that "
                    "is new in its section, or a comment with `;` in the first column."
                )
            for known in _SCOPE_KEYS:
                if known != f"{name}.{key}" and known.lower() == f"{name}.{key}".lower():
                    raise InputError(
                        f"LSLAPICFG names {source}, whose line {number} LSL would ignore, because "
                        f"keys are case-sensitive. Write {name}.{key} as {known}."
                    )
            values[key] = value
    return sections


def _load(settings: str, user_log: dict[str, str]) -> None:
    """Make liblsl load the settings, and verify it. `user_log` is the user's `[log]`."""
    level = int(user_log["level"]) if re.fullmatch(r"-?\d", user_log.get("level", "")) else -2
    keep = level > -2 or "file" in user_log
    try:
        path = _new_log(keep)
        # On Windows liblsl cannot open a path with letters outside the code page.
        is_ascii = str(path).isascii()
        with nullcontext() if is_ascii else chdir(path.parent):
            name = path if is_ascii else path.name
            _initialise(f"{settings}[log]\nlevel = {max(level, 0)}\nfile = {name}\n")
        logged = path.read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise DeviceError(
            f"LSL's settings cannot be verified without a temporary file ({error}). Free some "
            "space, or set TMPDIR to a folder that can be written."
        ) from None
    if keep:
        print(f"LSL's log of process {os.getpid()} is in {path}", file=sys.stderr)
    else:
        _remove(path)
    if not logged:
        raise DeviceError(
            "This program used LSL before Sidelong could give it the network settings, so it may "
            "be searching the whole network. Call sidelong.hardware.lsl.network.configure() before "
            "the first use of pylsl."
        )
    if _LOADED not in logged:
        reason = re.search(r"Error parsing.*'(.+)'", logged)
        source = os.environ.get("LSLAPICFG")
        whose = f"in {source}, which LSLAPICFG names" if source else "that Sidelong gave it"
        raise InputError(
            f"LSL rejects the settings {whose} ({reason[1] if reason else 'it gives no reason'}), "
            f"and {_FALLS_BACK} Correct them."
        )


def _initialise(settings: str) -> None:
    import pylsl

    try:
        pylsl.set_config_content(settings)
    except NotImplementedError:
        raise DeviceError(
            "This liblsl is too old to be given its network settings. Install 1.17.7 or later, "
            "or remove PYLSL_LIB to use the one that comes with pylsl."
        ) from None
    with _stderr_discarded():  # liblsl announces its log file there
        pylsl.protocol_version()  # the first call that needs a setting loads them all


@contextmanager
def _stderr_discarded() -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(OSError):  # a program without a terminal may have none
            stack.callback(os.close, original := os.dup(2))
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), 2)
            stack.callback(os.dup2, original, 2)
        yield


def _new_log(keep: bool) -> Path:
    """Make an empty log file.

    Windows cannot delete an open file, so the logs that ended processes left behind are deleted
    here.
    """
    if sys.platform == "win32":
        for old in Path(tempfile.gettempdir()).glob("sidelong-lsl-*.tmp"):
            _remove(old)
    handle, name = tempfile.mkstemp(".log" if keep else ".tmp", "sidelong-lsl-")
    if sys.platform != "win32":  # on Windows, keeping it open stops others from deleting it
        os.close(handle)
    return Path(name)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
