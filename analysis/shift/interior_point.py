"""Fit one linear support vector machine by Mehrotra's interior-point method.

It minimises ½|w|² + c Σ ξ subject to y (w·x + b) + ξ − 1 = s, with ξ ≥ 0 and s ≥ 0. That takes
some fifteen steps whatever the data, where libsvm's time grows a hundredfold with shuffled labels
and large features.

`design` is y·x and then y, as (weights and bias, trials). Arrays of (2, trials) hold each trial's
slacks (s, ξ), or their multipliers (α, c − α).
"""

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.compiled import kernel

_GAP = 1e-8
_ITERATIONS = 100
_ROWS, _ROW = "f8[:, ::1]", "f8[::1]"


@kernel(f"f8({_ROW}, {_ROW})")
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@kernel(f"{_ROWS}({_ROWS}, {_ROW})")
def _factor(design: Floats, influence: Floats) -> Floats:
    """The lower Cholesky factor of the normal equations."""
    size, weighted = len(design), np.empty_like(influence)
    root = np.zeros((size, size))
    for row in range(size):
        for n in range(len(influence)):
            weighted[n] = design[row, n] * influence[n]
        for column in range(row):
            rest = _dot(weighted, design[column]) - _dot(root[row, :column], root[column, :column])
            root[row, column] = rest / root[column, column]
        diagonal = _dot(weighted, design[row]) + (row < size - 1)  # the bias has no penalty
        rest = diagonal - _dot(root[row, :row], root[row, :row])
        root[row, row] = np.sqrt(max(rest, 0.0) + 1e-13 * diagonal)  # two channels may be the same
    return root


@kernel(f"void({_ROWS}, {_ROW})")
def _solve(root: Floats, x: Floats) -> None:
    """Replace the right side of the normal equations by their solution."""
    for row in range(len(x)):
        x[row] = (x[row] - _dot(root[row, :row], x[:row])) / root[row, row]
    for row in range(len(x) - 1, -1, -1):
        x[row] /= root[row, row]
        for column in range(row):
            x[column] -= root[row, column] * x[row]


@kernel(f"void({_ROWS}, {_ROW}, {_ROWS}, {_ROWS}, f8)")
def _step(design: Floats, solution: Floats, slacks: Floats, duals: Floats, gap: float) -> None:
    """Predict a step, correct it and take it. It keeps the margin equations satisfied."""
    size, trials = design.shape
    influence, pull, alpha = np.empty(trials), np.empty(trials), np.empty(trials)
    move, aim, slack_move = np.empty(size), np.empty_like(slacks), np.empty_like(slacks)
    for n in range(trials):
        influence[n] = 1 / (slacks[0, n] / duals[0, n] + slacks[1, n] / duals[1, n])
        aim[0, n], aim[1, n] = -slacks[0, n], -slacks[1, n]
    root, length = _factor(design, influence), 0.0
    for predicting in (True, False):
        for n in range(trials):
            alpha[n] = influence[n] * (aim[0, n] - aim[1, n])  # α's move; c − α moves oppositely
            pull[n] = alpha[n] + duals[0, n]
        for row in range(size):
            move[row] = _dot(design[row], pull) - (row < size - 1) * solution[row]
        _solve(root, move)
        for row in range(size):
            for n in range(trials):
                alpha[n] -= influence[n] * move[row] * design[row, n]
        shrink, reached = 0.99, 0.0
        for k, sign in enumerate((1.0, -1.0)):
            for n in range(trials):
                share = sign * alpha[n] / duals[k, n]
                slack_move[k, n] = aim[k, n] - slacks[k, n] * share
                shrink = max(shrink, -share, -slack_move[k, n] / slacks[k, n])
        length = 0.99 / shrink
        if predicting:
            for k, sign in enumerate((1.0, -1.0)):
                for n in range(trials):
                    dual = duals[k, n] + length * sign * alpha[n]
                    reached += (slacks[k, n] + length * slack_move[k, n]) * dual / slacks.size
            for k, sign in enumerate((1.0, -1.0)):
                for n in range(trials):
                    target = reached * (reached / gap) * (reached / gap)
                    aim[k, n] += (target - slack_move[k, n] * sign * alpha[n]) / duals[k, n]
    for row in range(size):
        solution[row] += length * move[row]
    for k, sign in enumerate((1.0, -1.0)):
        for n in range(trials):
            slacks[k, n] += length * slack_move[k, n]
            duals[k, n] += length * sign * alpha[n]


@kernel(f"{_ROW}({_ROWS}, f8)")
def svm_weights(design: Floats, c: float) -> Floats:
    """The weights w."""
    solution, trials = np.zeros(len(design)), design.shape[1]
    slacks, duals = np.empty((2, trials)), np.empty((2, trials))
    for n in range(trials):
        slacks[0, n], slacks[1, n], duals[0, n], duals[1, n] = 1, 2, c / 2, c / 2
    for _ in range(_ITERATIONS):
        gap = (_dot(slacks[0], duals[0]) + _dot(slacks[1], duals[1])) / slacks.size
        cost = _dot(solution[:-1], solution[:-1]) / 2
        for n in range(trials):
            cost += c * slacks[1, n]
        if not gap * trials > _GAP * cost:
            break
        _step(design, solution, slacks, duals, gap)
    return solution[:-1]
