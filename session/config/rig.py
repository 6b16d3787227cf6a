"""A lab's equipment, and its rig file. The defaults describe the simulated rig."""

import math
import os
import shutil
import tomllib
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import tomlkit
from pydantic import Field, field_validator, model_validator

from sidelong.session.config.settings import Settings, merged, read_toml, validate
from sidelong.session.config.simulation import SimulationSettings
from sidelong.session.errors import InputError
from sidelong.session.files import move, write_synced
from sidelong.session.tables.text import read_text

Chromaticity = tuple[Annotated[float, Field(ge=0, le=1)], Annotated[float, Field(gt=0, le=1)]]
Exponent = Annotated[float, Field(ge=0.5, le=4)]
Pixels = Annotated[int, Field(ge=16, le=16384)]


class DisplaySettings(Settings):
    """The participant's screen."""

    kind: Literal["psychopy", "simulated"] = "simulated"
    """`psychopy` opens a real window, and `simulated` needs no screen."""
    screen: int = Field(0, ge=0)
    """Which monitor shows the stimuli, counting from 0."""
    fullscreen: bool = True
    """Whether the window fills the screen. Timing is only reliable if it does."""
    size_px: tuple[Pixels, Pixels] = (1920, 1080)
    """The screen's width and height, in pixels."""
    width_cm: float = Field(53.1, gt=0)
    """The width of the screen's picture, in cm."""
    distance_cm: float = Field(80.0, gt=0)
    """The distance from the eye to the centre of the screen, in cm."""
    refresh_hz: float = Field(120.0, gt=0)
    """The nominal refresh rate in Hz, by which frames are counted. The real rate is measured."""
    calibrated: bool = False
    """Whether gamma, primaries and luminances were measured: see `sidelong calibrate`."""
    gamma: tuple[Exponent, Exponent, Exponent] = (2.2, 2.2, 2.2)
    """The gamma exponents of red, green and blue."""
    primaries_xy: tuple[Chromaticity, Chromaticity, Chromaticity] = (
        (0.64, 0.33),
        (0.30, 0.60),
        (0.15, 0.06),
    )
    """The CIE xy chromaticities of red, green and blue."""
    white_xy: Chromaticity = (0.3127, 0.3290)
    """The CIE xy chromaticity of full white."""
    white_cd_m2: float = Field(143.0, gt=0)
    """The luminance of full white, in cd/m²."""
    lag_ms: float | None = None
    """The time from a flip to its light in ms, as `sidelong check` measured it with a
    photodiode."""
    jitter_ms: float | None = Field(None, ge=0)
    """The standard deviation of `lag_ms`, in ms."""
    patch_px: int = Field(60, gt=0)
    """The side of the photodiode's square in the screen's top left corner, in pixels."""
    font: str = ""
    """The font of all text: an installed font's name, or a .ttf, .otf or .ttc file. What it lacks
    is drawn in Noto Sans, DejaVu Sans, or another installed font that has it."""

    @model_validator(mode="after")
    def _white_is_a_mixture(self) -> Self:
        corners = [*self.primaries_xy, self.primaries_xy[0]]
        x, y = self.white_xy
        sides = [
            (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0) for (x0, y0), (x1, y1) in pairwise(corners)
        ]
        if min(sides) <= 0:
            raise ValueError(
                "white_xy must lie inside the triangle of primaries_xy, given as red, green, blue"
            )
        return self

    @property
    def px_per_deg(self) -> float:
        """The pixels in the central degree. PsychoPy's `deg` units scale in the same linear way."""
        return self.distance_cm * math.radians(1) * self.size_px[0] / self.width_cm


class EegSettings(Settings):
    """The EEG stream."""

    kind: Literal["lsl", "simulated", "none"] = "simulated"
    """`lsl` reads the stream that the amplifier's connector program publishes. With `none`, no EEG
    is recorded and nothing is decoded."""
    stream: str = ""
    """The LSL stream's name, in which `*` matches any text. If empty, the only stream of type EEG
    is taken."""
    labels: tuple[str, ...] = ()
    """Names for the stream's first channels, where the connector only numbers them."""
    unit: Literal["stream", "V", "mV", "uV", "nV"] = "stream"
    """The samples' unit, where the stream does not state it or states it wrongly."""
    usual_names: bool = True
    """Whether names and units also say what a channel is, so that HEO is EOG and Timestamp is no
    EEG although the stream calls them EEG. If false, the stream's channel types decide."""
    eeg_channels: tuple[str, ...] = ()
    """Channels that are EEG although their type, name or unit says otherwise. Here and in the next
    three settings, `*` matches any text."""
    eog_channels: tuple[str, ...] = ()
    """Channels that are EOG although neither their type nor their name says so."""
    aux_channels: tuple[str, ...] = ()
    """Channels that are not EEG although the stream says so, as the RDA connector does."""
    bad_channels: tuple[str, ...] = ()
    """Electrodes to go on without. They are recorded, and marked as bad."""
    trigger_channel: str = ""
    """The channel that holds trigger codes. If empty, it is found by its type."""
    photodiode_channel: str = ""
    """The AUX channel with a photodiode on the screen's top left corner, if there is one."""
    reference: str = "none"
    """What the stream is referenced to. The actiCHamp connector applies no reference."""
    mains_hz: float = Field(50.0, gt=0)
    """The mains frequency, in Hz."""
    timeout_s: float = Field(10.0, gt=0)
    """How many seconds to look for the stream."""
    stall_s: float = Field(0.7, gt=0)
    """A stream that is silent for this many seconds is a fault. Some amplifiers send bursts 0.5 s
    apart."""


class TrackerSettings(Settings):
    """The eye tracker."""

    kind: Literal["eyelink", "simulated", "none"] = "simulated"
    """Which eye tracker is used. With `none`, no trial is aborted because of gaze."""
    address: str = ""
    """The IP address of the EyeLink Host computer. SR Research ships it as 100.1.1.1."""
    sampling_hz: Literal[250, 500, 1000, 2000] = 1000
    """The tracker's sampling rate, in Hz."""
    calibration: Literal["HV5", "HV9", "HV13"] = "HV9"
    """The calibration's grid of 5, 9 or 13 points."""

    @model_validator(mode="after")
    def _needs_address(self) -> Self:
        if self.kind == "eyelink":
            try:
                IPv4Address(self.address)
            except ValueError:
                raise ValueError(
                    'an EyeLink needs its Host\'s `address`, which ships as "100.1.1.1"'
                ) from None
        return self


class TriggerSettings(Settings):
    """The cable that carries event codes to the amplifier."""

    kind: Literal["serial", "parallel", "simulated", "none"] = "simulated"
    """The kind of port that sends the triggers. With `none`, events are timed by LSL alone."""
    port: str = ""
    """The port's name, such as COM3 or /dev/ttyACM0 (serial), or 0x378 or /dev/parport0
    (parallel)."""
    baud: int = Field(2_000_000, gt=0)
    """The serial port's speed in baud. The default is the one reported for the TriggerBox: check
    your manual."""

    @field_validator("port", mode="before")
    @classmethod
    def _address_as_text(cls, port: object) -> object:
        number = str(port).isdecimal() and int(str(port))  # TOML reads a bare 0x378 as 888
        return hex(number) if number > 0xFF else port

    @model_validator(mode="after")
    def _needs_port(self) -> Self:
        if self.kind in ("serial", "parallel") and not self.port.strip():
            raise ValueError(f"{self.kind} triggers need a `port`")
        return self


class NetworkSettings(Settings):
    """Where LSL looks for streams."""

    scope: Literal["machine", "lab"] = "machine"
    """`machine` keeps LSL on this computer. `lab` also finds streams on other computers, and
    announces this one's to them."""
    known_peers: tuple[str, ...] = ()
    """With `scope = "lab"`: the computers to ask directly, where multicast does not reach them."""


class RigSettings(Settings):
    """A lab's equipment: the contents of a rig file."""

    version: Literal[1] = 1
    """The version of this file's format."""
    display: DisplaySettings = DisplaySettings()
    eeg: EegSettings = EegSettings()
    tracker: TrackerSettings = TrackerSettings()
    triggers: TriggerSettings = TriggerSettings()
    network: NetworkSettings = NetworkSettings()
    simulation: SimulationSettings = SimulationSettings()

    @model_validator(mode="after")
    def _tracker_has_a_screen(self) -> Self:
        if self.tracker.kind == "eyelink" and self.display.kind == "simulated":
            raise ValueError(
                'an EyeLink is calibrated on a real screen: set display.kind = "psychopy"'
            )
        return self

    @property
    def simulated(self) -> bool:
        """Whether any device is simulated. If one is, the whole session counts as simulated."""
        devices = (self.display, self.eeg, self.tracker, self.triggers)
        return any(device.kind == "simulated" for device in devices)


def load_rig(source: str | Path, changes: Mapping[str, Any] | None = None) -> RigSettings:
    """Read a rig file, or take the word `simulated`, and apply `changes` to it.

    A file must state every device's `kind`, so that nothing is simulated by oversight.
    """
    tree = merged({} if source == "simulated" else read_toml(Path(source)), changes or {})
    rig = validate(RigSettings, tree, f"the rig {source}")
    unstated = []
    for name in ("display", "eeg", "tracker", "triggers"):
        if "kind" not in (device := getattr(rig, name)).model_fields_set:
            kinds = get_args(type(device).model_fields["kind"].annotation)
            unstated.append(f"[{name}] needs kind = " + " or ".join(f'"{kind}"' for kind in kinds))
    if unstated and source != "simulated":
        raise InputError(
            f"The rig {source} does not say what each device is: {'; '.join(unstated)}."
        )
    if Path(rig.display.font).suffix and (file := Path(source).parent / rig.display.font).is_file():
        rig = rig.updated({"display": {"font": str(file.resolve())}})
    return rig


def without_eeg_message(rig: RigSettings) -> str:
    """Return what a session without EEG records on this rig, so that nobody expects more."""
    gaze = rig.tracker.kind != "none"
    return "Only behaviour and gaze are recorded." if gaze else "Only behaviour is recorded."


def store_display(path: Path, values: Mapping[str, Any], notes: Sequence[str] = ()) -> None:
    """Store measurements in a rig file's `[display]` table, and keep its comments and formatting.

    `notes` are added as comments at the file's end. The file is replaced in one step, as UTF-8, so
    a crash leaves either the old file or the new one.
    """
    document: Any = tomlkit.parse(read_text(path))
    document.setdefault("display", tomlkit.table())
    document["display"].update(values)
    text = tomlkit.dumps(document)
    if notes:
        text = text.rstrip("\n") + "\n\n" + "".join(f"# {note}\n" for note in notes)
    validate(DisplaySettings, tomllib.loads(text)["display"], "the measurements")

    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with target.open("r+b") as old:  # a file that was made read-only stays untouched
            newline = "\r\n" if b"\r" in old.read() else "\n"
        write_synced(draft, text.replace("\n", newline).encode())
        shutil.copymode(target, draft)
        move(draft, target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        by_hand = "; ".join(tomlkit.dumps(dict(values)).splitlines())
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Put these in its [display] table: {by_hand}"
        ) from None
