"""The model of each tag's response, and what it says about a trial.

A time step's whitened coefficients at one line (a flicker frequency or a harmonic h of it) are

    z = exp(i·h·θ)·m + δ + ε,    δ ~ CN(0, V),    ε ~ CN(0, I / w).

m is the mean response. θ is its unknown phase, which all harmonics share; its prior is narrow
where the response is locked to the flicker and flat where it is not. δ is the part of the response
that has no fixed pattern or phase. It changes slowly, and is integrated out in closed form. w is
the time step's weight (see `whitening`).

`forward` follows θ, δ and the attended tag over time.

Arrays have the axes K tags, G = 2 groups (ignored and attended), L lines, C channels, P phases
and T time steps.
"""

from dataclasses import dataclass

import numpy as np

from sidelong.analysis.decoding.models.spectral_lines import LineModel, adjoint, phase_grid
from sidelong.analysis.decoding.models.tagged.forward import (
    MEMORY_S,
    TagForwardFilter,
    TagLikelihood,
    among_tags,
)
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Bools, Complexes, Floats

_RANK = 4
"""Each line is read in this many spatial directions: those in which its response is strongest."""


def rotations(multiples: Floats, count: int) -> Complexes:
    """exp(−i·h·θ) as (L, P)."""
    return np.exp(-1j * multiples[:, None] * phase_grid(count))


@dataclass(frozen=True, eq=False)
class TagResponse:
    """What the stimuli evoke."""

    means: Complexes
    """m, as (K, G, L, C)."""
    spread: Complexes
    """V, as (K, G, L, C, C)."""
    phase_prior: Floats
    """The prior of θ, as (K, P)."""

    def through(self, filters: Complexes) -> "TagResponse":
        """The same response after (K, L, outputs, C) filters."""
        each = filters[:, None]
        means = (each @ self.means[..., None])[..., 0]
        return TagResponse(means, each @ self.spread @ adjoint(each), self.phase_prior)

    def __getitem__(self, tags: Bools | list[int]) -> "TagResponse":
        return TagResponse(self.means[tags], self.spread[tags], self.phase_prior[tags])

    def likelihood(self, hz: Floats) -> TagLikelihood:
        """A whitened response at the (K, L) frequencies, in the form that the filter reads.

        Over a short time, a line also picks up the other tags' responses. The attended tag's is
        explained by its own hypothesis. Those of the ignored tags are added to the noise, as the
        spectrum at this line of responses that last for `MEMORY_S`.
        """
        means = self.means[..., None]
        power = self.spread + means @ adjoint(means)
        apart = 2 * np.pi * MEMORY_S * np.subtract.outer(hz, hz)
        leakage = 2 * MEMORY_S / STEP_S / (1 + apart**2) * (1 - np.eye(len(hz)))[:, None, :, None]
        noise = np.eye(means.shape[-2]) + np.tensordot(leakage, power[:, 0], 2)
        whiten = np.linalg.inv(np.linalg.cholesky(noise)).astype(complex, copy=False)
        directions = np.linalg.eigh(whiten @ power.sum(axis=1) @ adjoint(whiten))[1]
        strongest = adjoint(directions[..., -_RANK:]) @ whiten
        variances, vectors = np.linalg.eigh(self.through(strongest).spread)
        axes = np.ascontiguousarray(adjoint(vectors) @ strongest[:, None], complex)
        variances = np.maximum(variances, 0, order="C")
        return TagLikelihood(axes, (axes @ means)[..., 0].copy(), variances)


@dataclass(frozen=True, eq=False)
class TagModel(LineModel):
    """The trained model. Its lines are (K, L), and its response is that on the scalp."""

    response: TagResponse
    tagged: bool = True
    """Only the file format needs this."""


class TagPosterior:
    """In one trial, the probability that each of the `shown` tags is the attended one."""

    states = 1
    """States for each tag in the result. `GratingPosterior` has several."""

    def __init__(self, model: TagModel, shown: list[int]) -> None:
        self.lines, self.build_up = model.lines[shown], model.build_up
        self._response, self._scale = model.response[shown], model.scale
        prior = self._response.phase_prior
        turns = rotations(self.lines.harmonic[0].astype(float), prior.shape[1])
        self._filter = TagForwardFilter(prior, turns, model.switches_per_s, STEP_S)
        self.set_whitener(None)

    def set_whitener(self, whitener: Whitener | None) -> None:
        """Set the filter that whitens the next time steps; None if they have no channel."""
        if whitener is None:
            filters = np.empty((*self.lines.tag.shape, 0, self._response.means.shape[-1]), complex)
        else:
            filters = whitener.response(self.lines.hz)
        self._likelihood = self._response.through(filters).likelihood(self.lines.hz)

    def update(self, z: Complexes, weights: Floats) -> Floats:
        """From the next z (T, K·L, C) and w (T,) to (T, K, 1)."""
        z = z.reshape(len(z), *self.lines.tag.shape, z.shape[2])
        found = self._filter.update(self._likelihood, z, weights, self._scale)
        return self._report(*found)[..., None]

    def _report(self, beliefs: Floats, ratios: Floats) -> Floats:
        return among_tags(beliefs, self._scale)


class TagLogRatios(TagPosterior):
    """Gives each time step's log-likelihood ratio, attended to ignored, and no probability."""

    def _report(self, beliefs: Floats, ratios: Floats) -> Floats:
        return ratios
