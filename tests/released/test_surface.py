"""Programs and scripts written against a release keep working.

`surface.txt` has a line for each public callable, each command, and each text that a language file
can change. Lines are only ever added: `python tests/released/test_surface.py` adds what is new.
"""

import inspect
import pkgutil
from pathlib import Path

import typer

from sidelong.cli import app
from sidelong.experiment.languages import fields_of, shipped_texts

SURFACE = Path(__file__).with_name("surface.txt")
PUBLIC = {  # None stands for the module's __all__
    "analysis": None,
    "analysis.decoding": None,
    "analysis.decoding.estimators": None,
    "analysis.gain": None,
    "analysis.shift": None,
    "analysis.tagging": None,
    "session": None,
    "session.bids": None,
    "session.importing": None,
    "session.decoding": ["DecoderSettings"],
    "session.design": ["Design", "Feature", "Stimulus"],
    "session.protocol": ["ProtocolSettings"],
    "session.reader": ["Session"],
    "session.settings": ["Settings"],
    "experiment.prompts": ["Choice"],
    "experiment.script": ["Frame", "Gate", "Script", "Tag", "Played", "Answer"],
    "experiment.shapes": ["arrow", "cross", "ring"],
    "experiment.task": ["Block", "Task"],
    "hardware.scene": ["Choose", "Disc", "Item", "Patch", "Scene"],
    "hardware.simulated": ["read_truth"],
    "": None,
    "session.config.protocol": ["DecoderSettings", "ProtocolSettings"],
    "session.config.rig": ["RigSettings"],
    "session.config.settings": ["Settings"],
    "session.estimates": ["Estimate", "State"],
    "experiment.languages": ["Words"],
    "experiment.pages": ["Picture", "picture_page"],
}
RETURNED = ("Analysis", "CrossValidation", "Example", "Model", "Result")  # nobody else makes them
RETURNED += ("State", "Played", "Answer")
MEMBERS = {  # those that the manual names
    "analysis:Analysis": "value write",
    "analysis.decoding:LiveDecoder": "feed flips marker finished",
    "analysis.decoding:Model": "load save",
    "session:Session": "raw epochs eeg gaze flips estimates trials completed markers duration_s "
    "gaps bad_channels finished design",
    "session.design:Design": "shown truth",
    "experiment.task:Task": "blocks script ask rows frames page instructions learn settle problems "
    "words carry_over plan_practice practice_feedback",
    "experiment.languages:Words": "key stimulus",
    ":AttentionDecoder": "fit predict predict_proba predict_time_course score",
    ":Design": "from_file from_dict to_data_frame",
    ":LiveDecoder": "from_info start_trial",
}


def names():
    def full(name):
        return f"sidelong.{name}".rstrip(".").replace(".:", ":")

    for module, listed in PUBLIC.items():
        for name in listed or pkgutil.resolve_name(full(module)).__all__:
            yield f"{full(module)}:{name}"
    for owner, members in MEMBERS.items():
        yield from (f"{full(owner)}.{member}" for member in members.split())


def parameters(name):
    """`a` is required, `a=` has a default, and `*a=` can only be given by name."""
    if name.partition(":")[2] in RETURNED:
        return []
    try:
        found = inspect.signature(pkgutil.resolve_name(name)).parameters.values()
    except (TypeError, ValueError):  # a constant, a property or an exception
        return []
    return [
        "*" * (each.kind == each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in found
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def present():
    surface = {name: parameters(name) for name in names()}
    for name, command in typer.main.get_command(app).commands.items():
        surface[name] = [
            "*" * flag.startswith("-") + flag + "=" * (not each.required)
            for each in command.params
            for flag in each.opts
        ]
    for name, text in shipped_texts("en").items():  # a lab's language file names these
        surface[f"[{name}]"] = [f"*{field}=" for field in sorted(fields_of(text))]
    return surface


def released():
    lines = SURFACE.read_text(encoding="utf-8").splitlines()
    return [(name, words) for name, *words in map(str.split, lines)]


def accepts(new, old):
    """Whether every call that fitted the parameters `old` fits `new`."""
    by_place = [[word.strip("=") for word in each if word[0] != "*"] for each in (new, old)]
    named = [{word.strip("*=") for word in each} for each in (new, old)]
    required = [{word.strip("*") for word in each if word[-1] != "="} for each in (new, old)]
    in_order = by_place[0][: len(by_place[1])] == by_place[1]
    return in_order and named[0] >= named[1] and required[0] <= required[1]


def test_only_a_compatible_change_is_accepted():
    old = ["a", "b=", "*c="]
    assert accepts(["a=", "b=", "c=", "*d="], old)
    for new in (["b=", "a", "*c="], ["a", "b", "*c="], ["a", "b="], [*old, "*d"], ["a", "*b="]):
        assert not accepts(new, old)


def test_what_was_released_can_still_be_called():
    now = present()
    assert not [name for name, old in released() if name not in now or not accepts(now[name], old)]


def test_what_is_public_now_is_on_the_list():
    assert not [entry for entry in present().items() if entry not in released()]


if __name__ == "__main__":
    news = [
        " ".join([name, *new]) for name, new in present().items() if (name, new) not in released()
    ]
    with SURFACE.open("a", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in news)
