"""One participant's head model: the topography of each source of activity.

The sources are dipoles in a four-shell sphere, with the radii and conductivities that MNE uses. An
early and a late visual area each map the visual field, crossed and upside down as in the cortex.
Their position and folding differ from seed to seed.
"""

import math
from functools import cache, lru_cache

import numpy as np

from sidelong.hardware.scene import Point
from sidelong.hardware.simulated.random_numbers import array_rng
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
"""The number of alpha sources. Each represents one direction in the visual field."""

_RADIUS_M = 0.095
_EQUIVALENT_DIPOLES = (
    (0.9448359874179917, 0.414714197195374),
    (0.6677604222170581, 2.071801714804225),
    (-0.29131729347978164, -0.030850449368638705),
)
"""A dipole in the four shells has the field of three in a uniform sphere (Berg & Scherg, 1994).
These are the factors on its position and on its strength, as `mne.make_sphere_model` fits them.
"""
_POSTERIOR = [index for index, label in enumerate(CAP) if label[0] in "PO"]
_LEFT = [CAP.index(label) for label in ("P7", "PO7", "P3", "O1")]
_RIGHT = [CAP.index(label) for label in ("P8", "PO8", "P4", "O2")]
_EQUIVALENT_SITES = {"A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10"}
_N_BACKGROUND = 160
_ANGLES = np.repeat(np.arange(16) * math.tau / 16, 4)
_ECCENTRICITIES_DEG = np.tile([0.5, 2.0, 5.0, 10.0], 16)
_SITES_DEG = _ECCENTRICITIES_DEG[:, None] * np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
"""The places in the visual field that have a dipole in each visual area."""
_ALPHA_ANGLES = np.arange(N_ALPHA) * math.tau / N_ALPHA
_TUNING_KAPPA = 1.5
_MEAN_DRIVE = float(np.i0(_TUNING_KAPPA))
"""The mean of the tuning curve over all orientations."""


class HeadModel:
    """Topographies over the channels in `labels`.

    Unless a unit is stated, their RMS over the posterior electrodes is 1.
    """

    def __init__(self, settings: SimulationSettings) -> None:
        self.electrodes = settings.electrodes or CAP
        self.labels = self.electrodes + (EOG if settings.eog_electrodes else ())
        wanted = [standard_label(label) for label in self.electrodes]
        # The whole cap is always modelled, so that a seed gives the same participant whichever
        # electrodes are recorded.
        sites = list(dict.fromkeys([*CAP, *wanted]))
        self._rows = [sites.index(label) for label in wanted]
        self._sensors = np.array([_position(label) for label in sites])
        rng = array_rng(settings.seed, "head")

        tilt = rng.normal(0, 3, 2)
        spread = 1.5 * _ECCENTRICITIES_DEG / (_ECCENTRICITIES_DEG + 3)
        right, up = spread * np.cos(_ANGLES), spread * np.sin(_ANGLES)
        brain = rng.normal(size=(_N_BACKGROUND, 3))
        brain[:, 2] = np.abs(brain[:, 2] + 0.4) - 0.4
        groups = [
            _from_oz(tilt, -16 * right, 5 - 14 * up, 0.066),
            _from_oz(tilt, -42 * right, 8 - 18 * up, 0.068),
            _from_oz(tilt, -38 * np.cos(_ALPHA_ANGLES), 24 - 20 * np.sin(_ALPHA_ANGLES), 0.066),
            _from_oz(tilt, np.array([-45.0, 45.0]), np.array([10.0, 10.0]), 0.066),
            _unit(brain) * rng.uniform(0.05, 0.074, (_N_BACKGROUND, 1)),
        ]
        fields = _lead_fields(self._sensors, np.concatenate(groups))
        ends = np.cumsum([len(group) for group in groups])
        early, late, alpha, lateral, background = np.split(fields, ends[:-1])

        # The early area lies in a fissure, so its polarity inverts between upper and lower field.
        fissure = np.c_[0.3 * right, np.zeros_like(up), -0.8 * up]
        self._areas = [
            _project(early, _unit(groups[0]) + fissure + _folds(rng)),
            _project(late, _unit(groups[1]) + _folds(rng)),
        ]
        self._tuned_fields = [
            _project(area, rng.normal(size=(len(area), 3))) for area in (early, late)
        ]
        self._preferred_rad = rng.uniform(0, math.pi, (2, len(_SITES_DEG)))
        self._late_phase = np.exp(-1j * rng.uniform(0.5, 1.5))
        self._person_phase = np.exp(1j * rng.uniform(0, math.tau))

        rhythms = _project(alpha, _unit(groups[2]) + rng.normal(0, 0.3, (N_ALPHA, 3)))
        self.alpha = self._recorded(rhythms / (_rms(rhythms) * math.sqrt(N_ALPHA)))
        """The alpha sources as (N_ALPHA, channels), for independent sources of unit variance."""
        sides = _project(lateral, _unit(groups[3]))
        contrast = np.abs(sides[:, _LEFT].mean(axis=1) - sides[:, _RIGHT].mean(axis=1))
        self.hemispheres = self._recorded(sides / contrast[:, None])
        """A left and a right source as (2, channels). Each is 1 larger over its own side."""
        noise = _project(background, _unit(groups[4]) + rng.normal(0, 0.7, (_N_BACKGROUND, 3)))
        self.background = self._recorded(noise / (_rms(noise) * math.sqrt(_N_BACKGROUND)))
        """The 1/f sources as (sources, channels), for independent sources of unit variance."""
        self.blink = self._recorded(120 * self._falloff((0, 1, 0.05), 0.45), eog=(0, 250))
        """The µV on each channel at the peak of a blink."""
        sideways = self._falloff((0.7, 0.7, -0.1), 0.4) - self._falloff((-0.7, 0.7, -0.1), 0.4)
        self.gaze = np.stack([self._recorded(5 * sideways, eog=(16, 0)), self.blink / 25])
        """The µV per degree of rightward and of upward gaze, as (2, channels)."""
        temples = [self._falloff((x, 0.2, 0.1), 0.35) for x in (-1, 1)]
        self.temples = self._recorded(np.stack(temples))
        """The left and the right temporal muscle as (2, channels), with a maximum of 1."""

        self.onset = lru_cache(256)(self._onset)
        self.steady = lru_cache(256)(self._steady)
        self.tuned = lru_cache(256)(self._tuned)

    def _onset(self, at: Point, diameter_deg: float) -> Complexes:
        """The topography of an onset response: real for the early area, imaginary for the late."""
        early, late = (_coverage(at, diameter_deg) @ area for area in self._areas)
        return self._recorded(early / _rms(early) + 1j * late / _rms(late))

    def _steady(self, at: Point, diameter_deg: float) -> Complexes:
        """The complex topography of the response to flicker. The late area lags the early one."""
        early, late = (_coverage(at, diameter_deg) @ area for area in self._areas)
        both = 0.6 * early / _rms(early) + self._late_phase * late / _rms(late)
        return self._recorded(self._person_phase * both / _rms(both))

    def _tuned(self, at: Point, diameter_deg: float, ori_deg: float) -> Complexes:
        """The topography that an orientation adds. Each site has von Mises orientation tuning."""
        probes_rad = np.radians([ori_deg, *range(0, 180, 15)])[:, None, None]
        drive = np.exp(_TUNING_KAPPA * np.cos(2 * (probes_rad - self._preferred_rad)))
        drive = (drive - _MEAN_DRIVE) * _coverage(at, diameter_deg)
        early, late = (drive[:, area] @ self._tuned_fields[area] for area in (0, 1))
        both = self._person_phase * (early + self._late_phase * late)
        return self._recorded(both[0] / _rms(both[1:]))

    def _falloff(self, direction: tuple[float, float, float], reach: float) -> Floats:
        """The topography of a source outside the skull (eye or muscle), falling with distance."""
        distance = np.linalg.norm(self._sensors / _RADIUS_M - _unit(np.array(direction)), axis=1)
        falloff: Floats = (1 + (distance / reach) ** 2) ** -1.5
        return falloff / falloff[: len(CAP)].max()  # type: ignore[no-any-return]

    def _recorded(self, patterns: Array, eog: tuple[float, float] = (0, 0)) -> Array:
        """Take the recorded electrodes from the modelled ones, and append the EOG's values."""
        kind = np.complex64 if np.iscomplexobj(patterns) else np.float32
        picked: Array = np.zeros((*patterns.shape[:-1], len(self.labels)), kind)
        picked[..., : len(self._rows)] = patterns[..., self._rows]
        if len(self.labels) > len(self._rows):
            picked[..., len(self._rows) :] = eog
        return picked


def alpha_share(at: Point) -> Floats:
    """How strongly each alpha source represents a place, from 0 to 1. At the fovea it is 0."""
    tuning = np.exp(2.5 * (np.cos(_ALPHA_ANGLES - math.atan2(at[1], at[0])) - 1))
    return np.asarray(tuning * min(1.0, math.hypot(*at) / 3))


@lru_cache(256)
def _coverage(at: Point, diameter_deg: float) -> Floats:
    """How strongly a stimulus drives each of `_SITES_DEG`, with a maximum of 1."""
    reach_deg = diameter_deg / 3 + 0.25 * _ECCENTRICITIES_DEG + 0.3
    exponent = -0.5 * (np.linalg.norm(_SITES_DEG - at, axis=1) / reach_deg) ** 2
    return np.asarray(np.exp(exponent - exponent.max()))


def _folds(rng: np.random.Generator) -> Floats:
    """Random tilts of each site's dipole, for cortical folds. They vary smoothly with angle."""
    waves = np.c_[*(f(n * _ANGLES) for n in (1, 2, 3) for f in (np.cos, np.sin))]
    return np.asarray(waves @ rng.normal(0, 0.2, (6, 3)) + rng.normal(0, 0.2, 3))


def _from_oz(tilt_deg: Floats, right_deg: Floats, up_deg: Floats, radius_m: float) -> Floats:
    """Positions in metres, from their angles to the right of and above the direction of Oz."""
    azimuth = np.radians(right_deg + tilt_deg[0])
    elevation = np.radians(up_deg + tilt_deg[1]) + math.asin(_position("Oz")[2] / _RADIUS_M)
    level = np.cos(elevation)
    directions = np.c_[level * np.sin(azimuth), -level * np.cos(azimuth), np.sin(elevation)]
    return np.asarray(radius_m * directions)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _project(fields: Floats, directions: Floats) -> Floats:
    """The (dipoles, sensors) topographies of dipoles that point in these directions."""
    return np.asarray(np.einsum("sdc,sd->sc", fields, _unit(directions)))


def _rms(patterns: Array) -> float:
    """The RMS over the posterior electrodes, against the average reference."""
    referenced = patterns[..., _POSTERIOR] - patterns[..., : len(CAP)].mean(-1, keepdims=True)
    return float(np.sqrt(np.mean(np.abs(referenced) ** 2)))


def _position(label: str) -> Floats:
    places = _standard_positions()
    if (name := _EQUIVALENT_SITES.get(label, label)) not in places:
        raise InputError(
            f"simulation.electrodes names '{label}', which is not a 10-05 site."
            + did_you_mean(label, places)
        )
    return _RADIUS_M * _unit(places[name])


@cache
def _standard_positions() -> dict[str, Floats]:
    import mne

    return dict(mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"])


def _lead_fields(sensors: Floats, dipoles: Floats) -> Floats:
    """The lead fields as (dipoles, xyz, sensors), unreferenced like the amplifier's output."""
    outwards, fields = _unit(sensors), np.zeros((len(dipoles), len(sensors), 3))
    for nearness, strength in _EQUIVALENT_DIPOLES:
        to_sensor = sensors - nearness * dipoles[:, None]
        distance = np.linalg.norm(to_sensor, axis=-1, keepdims=True)
        along = np.sum(to_sensor * outwards, axis=-1, keepdims=True)
        from_surface = (outwards + to_sensor / distance) / (_RADIUS_M * (distance + along))
        fields += strength * (2 * to_sensor / distance**3 + from_surface)
    return fields.transpose(0, 2, 1) / (4 * math.pi)
