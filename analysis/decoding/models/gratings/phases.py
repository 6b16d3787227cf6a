"""The likelihood of two gratings' responses, each of which has a phase of its own.

A step's whitened coefficients at one line (a flicker frequency or a harmonic h of it) are

    z = exp(i·h·φ)·m_left + exp(i·h·ψ)·m_right + ε,    ε ~ CN(0, I / w).

The two responses add up on the scalp, so their relative phase changes power and pattern more than
attention does. Following φ and ψ on a grid takes that away.

Arrays have the axes 2 gratings, L lines, C channels and Q = P² pairs of phases.
"""

import numpy as np

from sidelong.analysis.decoding.signal.lines import phase_grid
from sidelong.session.arrays import Complexes, Floats, Ints

_WANDER_RAD2_PER_S = 1.0
_SLIPS_PER_S = 0.02
"""How fast each phase diffuses, and how often both are drawn afresh."""


class PhasePairs:
    """The grid of φ and ψ."""

    def __init__(self, multiples: Ints, count: int) -> None:
        """`multiples` (2, L) are each grating's h, or 0 at a line that it does not drive."""
        left, right = pairs = np.reshape(np.meshgrid(*[phase_grid(count)] * 2), (2, -1))
        turns = np.exp(1j * multiples[..., None] * pairs[:, None]) * (multiples > 0)[..., None]
        self.multiples = multiples
        self.own = _real_rows(turns.reshape(-1, count**2))
        """exp(i·h·φ) and exp(i·h·ψ) as (4 L, Q); see `_real_rows`."""
        self.relative = _real_rows(turns[0].conj() * turns[1])
        """exp(i·h·(ψ − φ)) as (2 L, Q)."""
        angles = np.array([left, right, right - left])
        self.locking = np.vstack((np.cos(angles), np.sin(angles)))
        """(6, Q): the prior's logarithm is a weighted sum of these, a bivariate von Mises."""

    def matches(self, products: Complexes) -> Floats:
        """From zᴴ·m as (N, 2, L) to 2 Re(zᴴ·response), as (N, Q)."""
        matches: Floats = _real_columns(2 * products.reshape(len(products), -1)).dot(self.own)
        return matches

    def energies(self, means: Complexes) -> Floats:
        """From m as (2, L, N, C) to |response|², as (N, Q)."""
        alone = np.vecdot(means, means).real[self.multiples > 0].sum(axis=0)
        both = _real_columns(2 * np.vecdot(means[0], means[1]).T).dot(self.relative)
        energies: Floats = both + alone.astype(np.float32)[:, None]
        return energies

    def expected(self, belief: Floats) -> tuple[Complexes, Complexes]:
        """The means of `own` as (2, L, N) and of `relative` as (L, N), for beliefs (N, Q)."""
        own, relative = (
            belief.dot(rows.T).view(np.complex64).conj().T for rows in (self.own, self.relative)
        )
        return own.reshape(2, *relative.shape), relative


def _real_rows(turns: Complexes) -> Floats:
    """Such that `_real_columns(a) @ _real_rows(b)` is Re(a @ b), in single precision."""
    rows = np.stack((turns.real, -turns.imag), axis=1, dtype=np.float32)
    return rows.reshape(-1, turns.shape[1])


def _real_columns(values: Complexes) -> Floats:
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def phase_moves(prior: Floats, seconds: float) -> Floats:
    """(Q, Q): the chance to wander from one pair to another, so that the prior stays as it is.

    Each phase hops to a neighbour, which is accepted by Metropolis's rule. `seconds` must be short.
    """
    same = np.eye(round(len(prior) ** 0.5))
    near = np.roll(same, 1, 0) + np.roll(same, -1, 0)
    hops = _WANDER_RAD2_PER_S * (len(same) / (2 * np.pi)) ** 2 / 2
    rates = hops * (np.kron(same, near) + np.kron(near, same))
    rates = rates * np.minimum(1, prior / prior[:, None]) + _SLIPS_PER_S * prior
    moves: Floats = seconds * rates + np.diag(1 - seconds * rates.sum(axis=1))
    return moves
