"""Real EEG with other labs' designs: codes, single stimuli, rest, and their own markers."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from measuring import size

from decoding.evoked_peers import CODE_PEERS, STIMULUS_PEERS
from decoding.peers import PEERS, PEERS_WITH_NONE
from decoding.recorded import compare_windows
from decoding.recordings import cvep, lateral_muse, leds, own_script

RECORDINGS = {
    "cvep-20": (cvep, size((0.3, 0.5, 1.05, 2.1), (1.05,)), CODE_PEERS),
    "cvep-20, onsets off by 12 ms (SD)": (partial(cvep, jitter_s=0.012), (0.5, 1.05), CODE_PEERS),
    "lateral-muse": (lateral_muse, (0.3, 0.5), STIMULUS_PEERS),
    "own-script": (own_script, (0.5, 1, 2, 4), PEERS),
    "own-script, targets shuffled": (partial(own_script, shuffled=True), (4,), PEERS[:1]),
    "ssvep-leds with rest as `none`": (partial(leds, rest=True), (1, 4), PEERS_WITH_NONE),
}
"""How each is loaded, its windows in seconds, and its peers."""


def report(options: Namespace, scratch: Path) -> None:
    for title, (load, windows_s, peers) in list(RECORDINGS.items())[: size(None, 1)]:
        compare_windows(title, load(scratch), windows_s, peers, options.cache)
