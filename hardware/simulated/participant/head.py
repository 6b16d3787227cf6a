"""One person's head: what each source of activity looks like on the electrodes.

Dipoles lie in MNE's four-shell sphere. Two visual areas map the visual field, crossed and upside
down as in the cortex; every person's areas lie and fold differently.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from sidelong.hardware.scene import Point
from sidelong.hardware.simulated.random_numbers import arrays
from sidelong.session.arrays import Array, Complexes, Floats
from sidelong.session.config.simulation import SimulationSettings
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.storage.channels import standard_label

CAP = (
    *("Fp1", "Fz", "F3", "F7", "FT9", "FC5", "FC1", "C3", "T7", "TP9", "CP5", "CP1", "Pz", "P3"),
    *("P7", "O1", "Oz", "O2", "P4", "P8", "TP10", "CP6", "CP2", "Cz", "C4", "T8", "FT10", "FC6"),
    *("FC2", "F4", "F8", "Fp2", "AF7", "AF3", "AFz", "F1", "F5", "FT7", "FC3", "C1", "C5", "TP7"),
    *("CP3", "P1", "P5", "PO7", "PO3", "POz", "PO4", "PO8", "P6", "P2", "CPz", "CP4", "TP8", "C6"),
    *("C2", "FC4", "FT8", "F6", "AF8", "AF4", "F2", "FCz"),
)
EOG = ("HEOG", "VEOG")
N_ALPHA = 12

_RADIUS_M = 0.095
_POSTERIOR = [index for index, label in enumerate(CAP) if label[0] in "PO"]
_LEFT = [CAP.index(label) for label in ("P7", "PO7", "P3", "O1")]
_RIGHT = [CAP.index(label) for label in ("P8", "PO8", "P4", "O2")]
_SAME_PLACE = {"A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10"}
_N_BACKGROUND = 160
_ANGLES = np.repeat(np.arange(16) * math.tau / 16, 4)
_ECCENTRICITIES_DEG = np.tile([0.5, 2.0, 5.0, 10.0], 16)
_SITES_DEG = _ECCENTRICITIES_DEG[:, None] * np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
_ALPHA_ANGLES = np.arange(N_ALPHA) * math.tau / N_ALPHA
_TUNING_KAPPA = 1.5


class Head:
    """Patterns over `labels`. Unless stated, their RMS over the back of the head is 1."""

    def __init__(self, settings: SimulationSettings) -> None:
        self.electrodes = settings.electrodes or CAP
        self.labels = self.electrodes + (EOG if settings.eog_electrodes else ())
        wanted = [standard_label(label) for label in self.electrodes]
        # The whole cap is always modelled, so that a person is the same under any part of it.
        sites = list(dict.fromkeys([*CAP, *wanted]))
        self._rows = [sites.index(label) for label in wanted]
        self._sensors = np.array([_place(label) for label in sites])
        rng = arrays(settings.seed, "head")

        tilt = rng.normal(0, 3, 2)
        spread = 1.5 * _ECCENTRICITIES_DEG / (_ECCENTRICITIES_DEG + 3)
        right, up = spread * np.cos(_ANGLES), spread * np.sin(_ANGLES)
        brain = rng.normal(size=(_N_BACKGROUND, 3))
        brain[:, 2] = np.abs(brain[:, 2] + 0.4) - 0.4
        groups = [
            _behind(tilt, -16 * right, 5 - 14 * up, 0.066),
            _behind(tilt, -42 * right, 8 - 18 * up, 0.068),
            _behind(tilt, -38 * np.cos(_ALPHA_ANGLES), 24 - 20 * np.sin(_ALPHA_ANGLES), 0.066),
            _behind(tilt, np.array([-45.0, 45.0]), np.array([10.0, 10.0]), 0.066),
            _unit(brain) * rng.uniform(0.05, 0.074, (_N_BACKGROUND, 1)),
        ]
        fields = _lead_fields(self._sensors, np.concatenate(groups))
        early, late, alpha, lateral, background = np.split(
            fields, np.cumsum([len(group) for group in groups[:-1]])
        )

        # The early area lines a fissure, so its polarity turns over between upper and lower field.
        fissure = np.c_[0.3 * right, np.zeros_like(up), -0.8 * up]
        self._areas = [
            _along(early, _unit(groups[0]) + fissure + _folds(rng)),
            _along(late, _unit(groups[1]) + _folds(rng)),
        ]
        self._columns = [_along(area, rng.normal(size=(len(area), 3))) for area in (early, late)]
        self._preferred_rad = rng.uniform(0, math.pi, (2, len(_SITES_DEG)))
        self._late_phase = np.exp(-1j * rng.uniform(0.5, 1.5))
        self._own_phase = np.exp(1j * rng.uniform(0, math.tau))

        rhythms = _along(alpha, _unit(groups[2]) + rng.normal(0, 0.3, (N_ALPHA, 3)))
        self.alpha = self._pick(rhythms / (_rms(rhythms) * math.sqrt(N_ALPHA)))
        """(N_ALPHA, channels), for independent sources of unit variance."""
        sides = _along(lateral, _unit(groups[3]))
        contrast = np.abs(sides[:, _LEFT].mean(axis=1) - sides[:, _RIGHT].mean(axis=1))
        self.hemispheres = self._pick(sides / contrast[:, None])
        """(left and right, channels): one unit more over its own side than over the other."""
        noise = _along(background, _unit(groups[4]) + rng.normal(0, 0.7, (_N_BACKGROUND, 3)))
        self.background = self._pick(noise / (_rms(noise) * math.sqrt(_N_BACKGROUND)))
        """(sources, channels), for independent sources of unit variance."""
        self.blink = self._pick(120 * self._near((0, 1, 0.05), 0.45), eog=(0, 250))
        """µV at the peak of a blink."""
        sideways = self._near((0.7, 0.7, -0.1), 0.4) - self._near((-0.7, 0.7, -0.1), 0.4)
        self.gaze = np.stack([self._pick(5 * sideways, eog=(16, 0)), self.blink / 25])
        """(rightwards and upwards, channels) in µV a degree."""
        self.temples = self._pick(np.stack([self._near((x, 0.2, 0.1), 0.35) for x in (-1, 1)]))
        """(left and right, channels), at most 1."""

        self.onset = lru_cache(256)(self._onset)
        self.steady = lru_cache(256)(self._steady)
        self.tuned = lru_cache(256)(self._tuned)

    def _onset(self, at: Point, diameter_deg: float) -> Complexes:
        """The early area's pattern as the real part, and the later area's as the imaginary."""
        early, late = (_coverage(at, diameter_deg) @ area for area in self._areas)
        return self._pick(early / _rms(early) + 1j * late / _rms(late))

    def _steady(self, at: Point, diameter_deg: float) -> Complexes:
        """Amplitude and phase of the response to flicker, the later area lagging the early one."""
        early, late = (_coverage(at, diameter_deg) @ area for area in self._areas)
        both = 0.6 * early / _rms(early) + self._late_phase * late / _rms(late)
        return self._pick(self._own_phase * both / _rms(both))

    def _tuned(self, at: Point, diameter_deg: float, ori_deg: float) -> Complexes:
        """What an orientation adds: each site prefers one, with von Mises tuning."""
        probes_rad = np.radians(np.r_[ori_deg, np.arange(0, 180, 15)])[:, None, None]
        drive = np.exp(_TUNING_KAPPA * np.cos(2 * (probes_rad - self._preferred_rad)))
        drive = (drive - np.i0(_TUNING_KAPPA)) * _coverage(at, diameter_deg)
        early, late = (drive[:, area] @ self._columns[area] for area in (0, 1))
        both = self._own_phase * (early + self._late_phase * late)
        return self._pick(both[0] / _rms(both[1:]))

    def _near(self, direction: tuple[float, float, float], reach: float) -> Floats:
        """Eyes and muscles lie outside the skull: their fields just fall off with distance."""
        distance = np.linalg.norm(self._sensors / _RADIUS_M - _unit(np.array(direction)), axis=1)
        falloff: Floats = (1 + (distance / reach) ** 2) ** -1.5
        return falloff / falloff[: len(CAP)].max()  # type: ignore[no-any-return]

    def _pick(self, patterns: Array, eog: tuple[float, float] = (0, 0)) -> Array:
        kind = np.complex64 if np.iscomplexobj(patterns) else np.float32
        picked: Array = np.zeros((*patterns.shape[:-1], len(self.labels)), kind)
        picked[..., : len(self._rows)] = patterns[..., self._rows]
        if len(self.labels) > len(self._rows):
            picked[..., len(self._rows) :] = eog
        return picked


def alpha_share(at: Point) -> Floats:
    """How much of each alpha source stands for this place; nothing for the fovea."""
    tuning = np.exp(2.5 * (np.cos(_ALPHA_ANGLES - math.atan2(at[1], at[0])) - 1))
    return np.asarray(tuning * min(1.0, math.hypot(*at) / 3))


def _coverage(at: Point, diameter_deg: float) -> Floats:
    reach_deg = diameter_deg / 3 + 0.25 * _ECCENTRICITIES_DEG + 0.3
    exponent = -0.5 * (np.linalg.norm(_SITES_DEG - at, axis=1) / reach_deg) ** 2
    return np.asarray(np.exp(exponent - exponent.max()))


def _folds(rng: np.random.Generator) -> Floats:
    """A random turn of the cortex at each site, which changes smoothly around the visual field."""
    waves = np.c_[*(f(n * _ANGLES) for n in (1, 2, 3) for f in (np.cos, np.sin))]
    return np.asarray(waves @ rng.normal(0, 0.2, (6, 3)) + rng.normal(0, 0.2, 3))


def _behind(tilt_deg: Floats, right_deg: Floats, up_deg: Floats, radius_m: float) -> Floats:
    """Positions by their angles from the direction of Oz."""
    azimuth = np.radians(right_deg + tilt_deg[0])
    elevation = np.radians(up_deg + tilt_deg[1]) + math.asin(_place("Oz")[2] / _RADIUS_M)
    level = np.cos(elevation)
    directions = np.c_[level * np.sin(azimuth), -level * np.cos(azimuth), np.sin(elevation)]
    return np.asarray(radius_m * directions)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _along(fields: Floats, directions: Floats) -> Floats:
    return np.asarray(np.einsum("sdc,sd->sc", fields, _unit(directions)))


def _rms(patterns: Array) -> float:
    """Over the posterior electrodes, against the cap's average."""
    referenced = patterns[..., _POSTERIOR] - patterns[..., : len(CAP)].mean(-1, keepdims=True)
    return float(np.sqrt(np.mean(np.abs(referenced) ** 2)))


def _place(label: str) -> Floats:
    places = _montage()
    if (name := _SAME_PLACE.get(label, label)) not in places:
        raise InputError(
            f"simulation.electrodes names '{label}', which is no 10-05 site."
            + did_you_mean(label, places)
        )
    return _RADIUS_M * _unit(places[name])


@cache
def _montage() -> dict[str, Floats]:
    import mne

    return dict(mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"])


@cache
def _sphere() -> Any:
    import mne

    return mne.make_sphere_model((0.0, 0.0, 0.0), _RADIUS_M, verbose="error")


def _lead_fields(sensors: Floats, dipoles: Floats) -> Floats:
    """(dipoles, xyz, sensors), against infinity: the amplifier applies no reference."""
    import mne

    with mne.use_log_level("error"):
        names = [str(index) for index in range(len(sensors))]
        info = mne.create_info(names, 1000.0, "eeg")
        places = dict(zip(names, sensors, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        space = mne.setup_volume_source_space(pos={"rr": dipoles, "nn": _unit(dipoles)})
        forward = mne.make_forward_solution(info, None, space, _sphere(), meg=False)
    return np.asarray(forward["sol"]["data"].T.reshape(len(dipoles), 3, len(sensors)), float)
