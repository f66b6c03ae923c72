"""A scaling study of the control of -Δy + y³ = u on the unit square, with N² points.

    python control_study.py [N ...]

The problem gives products and weights, and the solver finds its own preconditioner.
"""

import sys

import numpy as np
from numpy.typing import NDArray

import exapen

Vector = NDArray[np.float64]

COST = 1e-4


def control(grid: int) -> tuple[exapen.Problem, Vector]:
    """Minimizes the integral of ((y - target)² + COST u²) / 2. x holds y and then u."""
    h, m = 1 / (grid + 1), grid**2
    line = h * np.arange(1, grid + 1)
    target = np.outer(np.sin(np.pi * line), np.sin(2 * np.pi * line)).ravel()
    wanted, weights = np.concatenate([target, np.zeros(m)]), np.repeat([h**2, COST * h**2], m)

    def diffusion(y: Vector) -> Vector:
        z = np.pad(y.reshape(grid, grid), 1)
        return (
            4 / h**2 * y - (z[:-2, 1:-1] + z[2:, 1:-1] + z[1:-1, :-2] + z[1:-1, 2:]).ravel() / h**2
        )

    def linearized(x: Vector, v: Vector) -> Vector:
        return diffusion(v) + 3 * x[:m] ** 2 * v

    problem = exapen.Problem(
        objective=lambda x: weights @ (x - wanted) ** 2 / 2,
        gradient=lambda x: weights * (x - wanted),
        constraints=lambda x: diffusion(x[:m]) + x[:m] ** 3 - x[m:],
        jacobian_product=lambda x, v: linearized(x, v[:m]) - v[m:],
        jacobian_transpose_product=lambda x, w: np.concatenate([linearized(x, w), -w]),
        variable_weights=weights,
        constraint_weights=h**2,
    )
    return problem, np.zeros(2 * m)


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:]] or [64, 128, 256]
    study = exapen.scaling_study(control, sizes, threads=[1, 2])
    print(study)
    sys.exit(not study.solved)
