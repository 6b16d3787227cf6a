"""A recursive filter that works by matrix products, which is quicker than sample by sample."""

import numpy as np

from sidelong.session.arrays import Array, Floats

_STRETCH = 64
"""This many samples are filtered by one product. The work for each sample grows with it."""


class LinearFilter:
    """Filters `n_signals` signals in single precision, carrying on from one call to the next.

    It has as many `zeros` as `poles`, and no two poles may be equal. After its first sample, the
    impulse response is then a sum of one exponential for each pole. The filter's state is the
    real and imaginary parts of those exponentials' amplitudes.
    """

    def __init__(self, zeros: Array, poles: Array, gain: float, n_signals: int) -> None:
        self._poles, self._gain = poles, gain
        self._residues = [
            gain * np.prod(pole - zeros) / np.prod(pole - np.delete(poles, index))
            for index, pole in enumerate(poles)
        ]
        self._state = np.zeros((n_signals, 2 * len(poles)), np.float32)
        self._matrices: dict[int, Floats] = {}

    def __call__(self, samples: Floats) -> Floats:
        """Filter the next (signals, samples)."""
        parts = []
        for first in range(0, samples.shape[1], _STRETCH):
            stretch = samples[:, first : first + _STRETCH]
            if (length := stretch.shape[1]) not in self._matrices:
                self._matrices[length] = self._matrix(length)
            both = np.concatenate([stretch, self._state], axis=1) @ self._matrices[length]
            parts.append(both[:, :length])
            self._state = both[:, length:]
        return np.concatenate(parts, axis=1)

    def _matrix(self, length: int) -> Floats:
        """The map from `length` samples and the state before them to the output and next state."""
        powers = self._poles[:, None] ** np.arange(length + 1)
        to_output = np.diag(self._residues) @ powers[:, :-1]
        to_state, kept = powers[:, -2::-1].T, np.diag(powers[:, -1])
        impulse_response = np.r_[self._gain, to_output.sum(axis=0).real]
        direct = np.triu(impulse_response[np.arange(length) - np.arange(length)[:, None]])
        matrix = np.block(
            [
                [direct, to_state.real, to_state.imag],
                [to_output.real, kept.real, kept.imag],
                [-to_output.imag, -kept.imag, kept.real],
            ]
        )
        matrix[np.abs(matrix) < 1e-20] = 0  # denormal numbers are slow
        return matrix.astype(np.float32)
