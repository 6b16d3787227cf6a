"""Real EEG with frequency tags: accuracy and calibration on ssvep-leds and ssvep-muse."""

from argparse import Namespace
from pathlib import Path

from measuring import size

from decoding import recordings, reliability, spliced
from decoding.peers import PEERS
from decoding.recorded import PAPER_PEER, compare_windows

RECORDINGS = {
    "ssvep-muse": (recordings.muse, size((0.3, 0.5, 1, 2, 3), (0.5, 3))),
    "ssvep-leds": (recordings.leds, (0.3, 0.5, 1, 2, 4)),
}
"""How each is loaded, and its windows in seconds."""


def report(options: Namespace, scratch: Path) -> None:
    panels = {}
    for title, (load, windows_s) in list(RECORDINGS.items())[: size(None, 1)]:
        peers = (PAPER_PEER, *PEERS)
        ours = compare_windows(title, load(scratch), windows_s, peers, options.cache)
        panels[title] = (windows_s, ours.errors == 0, ours.confidence)
    reliability.plot(panels, options.plot or scratch / "reliability.png")
    splits = recordings.leds(scratch)[: size(None, 1)]
    pairs = [(known, known.examples, tested) for _, (known,), tested in splits]
    spliced.nulls(pairs)
    spliced.faults(pairs)
    spliced.switches(pairs)
