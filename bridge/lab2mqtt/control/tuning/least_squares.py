"""The Levenberg-Marquardt method, for a handful of parameters."""

from collections.abc import Callable, Sequence
from operator import mul

Vector = list[float]
_NUDGE = 1e-4


def minimize(
    residuals: Callable[[Vector], Vector], start: Vector, rounds: int, enough: float = 0.003
) -> Vector:
    """Return parameters near `start` with the least sum of squared residuals.

    The parameters should be about 1 in size. It stops after `rounds`, or once a round lowers the
    sum by less than the share `enough`.
    """
    best, errors, damping = start, residuals(start), 1e-3
    for _ in range(rounds):
        slopes = []
        for n in range(len(best)):
            nudged = residuals([*best[:n], best[n] + _NUDGE, *best[n + 1 :]])
            slopes.append([(b - a) / _NUDGE for a, b in zip(errors, nudged, strict=True)])
        curvature = [[dot(row, column) for column in slopes] for row in slopes]
        downhill = [-dot(row, errors) for row in slopes]
        cost = dot(errors, errors)
        for _attempt in range(12):
            step = _solve(curvature, downhill, damping)
            shrink = max(1, *map(abs, step))
            trial = [value + change / shrink for value, change in zip(best, step, strict=True)]
            trial_errors = residuals(trial)
            if dot(trial_errors, trial_errors) < cost:
                break
            damping *= 5
        else:
            break
        best, errors, damping = trial, trial_errors, damping / 10
        if dot(errors, errors) > (1 - enough) * cost and damping < 1e-5:
            break
    return best


def dot(a: Sequence[float], b: Sequence[float]) -> float:
    return float(sum(map(mul, a, b)))


def _solve(matrix: list[Vector], right: Vector, damping: float) -> Vector:
    """Gauss-Jordan elimination. The damped matrix is positive definite, so it needs no pivoting."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for n, row in enumerate(rows):
        row[n] += damping * row[n] + 1e-12
    for n, pivot in enumerate(rows):
        for row in rows:
            if row is not pivot:
                factor = row[n] / pivot[n]
                row[:] = [a - factor * b for a, b in zip(row, pivot, strict=True)]
    return [row[-1] / row[n] for n, row in enumerate(rows)]
