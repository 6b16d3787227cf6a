"""The compiled steps of the signal's path, against their equations written with NumPy."""

from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy.signal import lfilter

from sidelong.analysis.decoding import Model
from sidelong.analysis.decoding.models.readout import DecodedAngle
from sidelong.analysis.decoding.signal.bandpass import BandPass, CausalFilter
from sidelong.analysis.decoding.signal.channels import ChannelSelector
from sidelong.analysis.decoding.signal.grid import LEAD, Demodulator, Resampler
from sidelong.analysis.decoding.signal.meter import ResponseMeter
from sidelong.analysis.decoding.signal.noise import NoiseModel, autocovariance
from sidelong.analysis.decoding.signal.whitening import TrialWhitener, Whitener
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Shown
from sidelong.session.errors import InputError
from sidelong.session.presets import as_design
from sidelong.session.storage.channels import EegChannels

RELEASED = Path(__file__).parents[2] / "released" / "v2"


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(size=(512, 3))


def in_chunks(step, x):
    return np.concatenate([step(part) for part in np.split(x, [4, 8, 100])])


def test_demodulation_is_the_mean_product_with_the_carrier(x):
    hz, phase_rad = np.array([7.5, 40.0]), np.array([0.3, -2.0])
    carriers = np.exp(-1j * (2 * np.pi * hz * (np.arange(512)[:, None] - 32) / 256 + phase_rad))
    expected = (2 * carriers[..., None] * x[:, None]).reshape(-1, 4, 2, 3).mean(axis=1)
    x.flags.writeable = False
    np.testing.assert_allclose(in_chunks(Demodulator(hz, phase_rad, -32), x), expected)


def test_the_causal_filter_agrees_with_scipy(x):
    weights, z = np.arange(1.0, 8.0), x + 1j * x[::-1]
    np.testing.assert_allclose(in_chunks(CausalFilter(weights), z), lfilter(weights, 1, z, axis=0))


def test_a_time_step_without_all_of_its_samples_is_missing(x):
    resample = Resampler(1000.0)
    first, last = 1000 + resample.taps - 1, 1000 + len(x) - 1
    slopes = resample(x, [-1e9, first - 1, first, last, last + 1, 1e9], first=1000)
    assert np.isfinite(slopes[::4, 0]).tolist() == [False, False, True, True, False, False]


def test_the_average_reference_leaves_out_bad_and_missing_channels(x):
    layout = EegChannels(("O1", "Oz", "O2"), ("eeg",) * 3, (1.0,) * 3, 256.0)
    settings = DecoderSettings(channels=("O2", "Oz", "O1"), reference="average")
    x[10:20, 0] = np.nan
    chosen = ChannelSelector(layout, as_design("shift"), settings)(x, {"Oz"})
    x[:, 1] = np.nan
    np.testing.assert_allclose(chosen, x[:, ::-1] - np.nanmean(x, 1, keepdims=True), atol=1e-6)


def test_a_channel_is_left_out_of_whitening_while_its_history_has_a_gap(x):
    autocov = autocovariance(x, 4, np.empty(0))
    x[LEAD + 42, 1] = np.nan
    whiten = TrialWhitener(NoiseModel(autocov, np.empty(0), False), x[:LEAD], ())
    stretches = [white for _, white, _ in whiten(x[LEAD:])]
    assert [white.shape for white in stretches] == [(40, 3), (8, 2), (432, 3)]
    alone, _ = Whitener(autocov[:, ::2, ::2])(x[LEAD + 36 : LEAD + 48, ::2])
    np.testing.assert_allclose(stretches[1], alone)
    with pytest.raises(ValueError, match="do not fit"):
        Whitener(autocov)(x[:, :2])


def test_the_meter_averages_the_opposite_electrodes_that_have_eeg(x):
    x[-4:, 1] = x[-8:-4, 2] = np.nan
    meter = ResponseMeter([8.0, 12.0], ["P4", "O2", "O1"], x[:LEAD])
    fields = in_chunks(lambda part: np.transpose([*meter.update(part).values()]), x[LEAD:])
    z = BandPass(np.array([8.0, 12.0]), 3.0, x[:LEAD])(x[LEAD:])
    size, steady = np.abs(z[-1]), np.abs((z / np.abs(z))[-64:].mean(axis=0))
    np.testing.assert_allclose(fields[-1], [size[0, 0], size[1, 2], steady[0, 0], steady[1, 2]])
    np.testing.assert_allclose(fields[:-1, 0], np.abs(z[:-1, 0, :2]).mean(axis=1))
    assert np.isnan(fields[-2]).tolist() == [False, True, False, True]
    assert np.isnan(fields[:, 2]).tolist() == [True] * 63 + [False] * 57


def test_a_decoded_angle_has_the_least_expected_error():
    tuning = np.random.default_rng(0).dirichlet(np.full(36, 0.2), 50)
    bins_deg = np.arange(36) * 5.0
    errors = np.abs((bins_deg[:, None] - bins_deg + 90) % 180 - 90)
    best = (tuning @ errors).argmin(axis=1)
    deg, sd_deg = DecodedAngle.of(tuning, 180.0)
    np.testing.assert_array_equal(deg, bins_deg[best])
    np.testing.assert_allclose(sd_deg**2, (tuning * errors[best] ** 2).sum(axis=1) + 25 / 12)
    assert DecodedAngle.of(np.full((1, 36), 1 / 36), 180.0).deg.tolist() == [0]


@pytest.mark.parametrize("name", ["tags", "gratings", "combined"])
def test_a_used_model_that_joblib_maps_into_memory_decodes_read_only_eeg(name, tmp_path):
    model = Model.load(RELEASED / f"{name}.npz")
    slopes = np.random.default_rng(0).normal(size=(LEAD + 128, len(model.channels)))
    slopes[60:64] = np.nan
    shown = Shown(model.parts.target.stimuli.tags)

    def decode(model, slopes):
        predictor = model.start(shown, slopes[:LEAD], model.channels)
        return predictor.update(slopes[LEAD:]).choices

    expected = decode(model, slopes)
    joblib.dump((model, slopes), tmp_path / "both")
    np.testing.assert_allclose(decode(*joblib.load(tmp_path / "both", mmap_mode="r")), expected)


def test_a_model_whose_delays_would_be_read_out_of_bounds_is_refused(tmp_path):
    with np.load(RELEASED / "combined.npz") as file:
        np.savez(tmp_path / "model.npz", **{**file, "linear.delay_prior": np.ones((1, 99))})
    with pytest.raises(InputError, match="no usable model"):
        Model.load(tmp_path / "model.npz")
