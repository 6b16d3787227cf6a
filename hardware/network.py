"""Where LSL looks for streams. Left to itself, it multicasts to the whole site."""

import atexit
import os
import re
import tempfile
from pathlib import Path

from sidelong.session.errors import InputError
from sidelong.session.rig import NetworkSettings

_ONE_PORT_EACH = "[ports]\nIPv6 = disable\n"
_THIS_MACHINE = """\
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
"""
_LAB = """\
[multicast]
ResolveScope = site
"""


def lsl_config(network: NetworkSettings) -> str:
    """The text of an `lsl_api.cfg`."""
    if network.known_peers and network.scope != "lab":
        raise InputError('network.known_peers names other computers. Set network.scope = "lab".')
    for peer in network.known_peers:  # on a line that it cannot parse, liblsl ignores the file
        if not re.fullmatch(r"[\w.:-]+", peer, re.ASCII):
            raise InputError(f"network.known_peers: {peer!r} is no computer's name or address.")
    peers = ", ".join(("127.0.0.1", *network.known_peers))
    scope = _LAB if network.scope == "lab" else _THIS_MACHINE
    return f"{_ONE_PORT_EACH}{scope}[lab]\nKnownPeers = {{{peers}}}\n"


def configure(network: NetworkSettings | None = None) -> None:
    """Settle the scope for this process and its children. liblsl reads it once, at first use.

    A file that the user names in `LSLAPICFG` has the last word on the network.
    """
    text = lsl_config(network or NetworkSettings())
    if named := os.environ.get("LSLAPICFG"):
        try:
            theirs = Path(named).read_text(encoding="utf-8", errors="surrogateescape")
        except OSError as error:
            raise InputError(
                f"LSLAPICFG names {named}, which cannot be read ({error.strerror}), and LSL would "
                "fall back to the whole network. Correct the variable or remove it."
            ) from None
        if (text := _quiet(theirs)) == theirs:
            return
    handle, name = tempfile.mkstemp(prefix="sidelong-", suffix=".cfg")
    with os.fdopen(handle, "w", encoding="utf-8", errors="surrogateescape") as file:
        file.write(_quiet(text))
    atexit.register(Path(name).unlink, missing_ok=True)
    os.environ["LSLAPICFG"] = name


def _quiet(config: str) -> str:
    """liblsl prints an error for each stream that ends. Only a file that asks for more gets it."""
    if not re.search(r"(?m)^\s*level\s*=", config):
        return f"{config}\n[log]\nlevel = -3\n"
    return re.sub(r"(?m)^(\s*level\s*=\s*)-2\b", r"\g<1>-3", config)
