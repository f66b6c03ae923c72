"""control3d by Ipopt or POUNCE, with sparse matrices and exact Hessians.

    pip install numpy scipy cyipopt-wheels pounce-solver
    OMP_NUM_THREADS=1 RAYON_NUM_THREADS=1 python interior_point.py ipopt --grid 31

It prints the same JSON as `exapen-bench solve --json`. The objective is divided by h^3 so that the
solver's own test is the common one, which is then recomputed from the point and its multipliers.
"""

import argparse
import importlib
import json
import resource
import sys
import time

import numpy as np
import numpy.typing as npt
from scipy import sparse  # type: ignore[import-untyped]

Vector = npt.NDArray[np.float64]
Indices = npt.NDArray[np.int64]

TOLERANCE = 1e-6
MODULES = {"ipopt": "cyipopt", "pounce": "pounce"}


class Control3d:
    """The problem, with the callbacks that both solvers take."""

    def __init__(self, grid: int, beta: float) -> None:
        self.h = 1.0 / (grid + 1)
        self.points = points = grid**3
        t = self.h * np.arange(1, grid + 1)
        z, y, x = np.meshgrid(t, t, t, indexing="ij")
        target = 40 * x * (1 - x) * np.exp(x) * np.sin(2 * np.pi * y) * z * (1 - z)
        self.target = np.concatenate([target.ravel(), np.zeros(points)])
        self.costs = np.repeat([1.0, beta], points)
        line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(grid, grid)) / self.h**2
        laplacian = sparse.kronsum(sparse.kronsum(line, line), line)
        self.linear = sparse.hstack([laplacian, -sparse.identity(points)]).tocsr()
        self.linear.eliminate_zeros()
        self.entries = self.linear.tocoo()
        self.diagonal = np.flatnonzero(self.entries.row == self.entries.col)
        self.iterations = 0

    def objective(self, x: Vector) -> float:
        return 0.5 * float(self.costs @ (x - self.target) ** 2)

    def gradient(self, x: Vector) -> Vector:
        return np.asarray(self.costs * (x - self.target))

    def constraints(self, x: Vector) -> Vector:
        return np.asarray(self.linear @ x + x[: self.points] ** 3)

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self.entries.row.astype(np.int64), self.entries.col.astype(np.int64)

    def jacobian(self, x: Vector) -> Vector:
        values: Vector = self.entries.data.copy()
        values[self.diagonal] += 3 * x[: self.points] ** 2
        return values

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return np.arange(2 * self.points), np.arange(2 * self.points)

    def hessian(self, x: Vector, multipliers: Vector, factor: float) -> Vector:
        values: Vector = factor * self.costs
        values[: self.points] += 6 * x[: self.points] * multipliers
        return values

    def lagrangian_gradient(self, x: Vector, multipliers: Vector) -> Vector:
        gradient: Vector = self.gradient(x) + self.linear.T @ multipliers
        gradient[: self.points] += 3 * x[: self.points] ** 2 * multipliers
        return gradient

    def intermediate(self, *positional: float, **named: float) -> bool:
        """Ipopt passes its progress by position, and POUNCE by name."""
        self.iterations = int(positional[1] if positional else named["iter_count"])
        return True


def main() -> int:
    parser = argparse.ArgumentParser(description="Solves control3d with an interior-point peer.")
    parser.add_argument("solver", choices=MODULES)
    parser.add_argument("--grid", type=int, required=True)
    parser.add_argument("--beta", type=float, default=1e-4)
    parser.add_argument("--bound", type=float, default=np.inf)
    arguments = parser.parse_args()
    if not (arguments.grid > 0 and arguments.beta > 0 and arguments.bound > 0):
        parser.error("the grid, beta and the bound must be positive")

    model = Control3d(arguments.grid, arguments.beta)
    m = model.points
    upper = np.repeat([np.inf, arguments.bound], m)
    solver = importlib.import_module(MODULES[arguments.solver]).Problem(
        n=2 * m, m=m, problem_obj=model, lb=-upper, ub=upper, cl=np.zeros(m), cu=np.zeros(m)
    )
    options = {
        "print_level": 0,
        "sb": "yes",
        "tol": TOLERANCE,
        "dual_inf_tol": TOLERANCE,
        "constr_viol_tol": TOLERANCE,
        "nlp_scaling_method": "none",
        "mu_strategy": "adaptive" if np.isfinite(arguments.bound) else "monotone",
        # Multipliers start at 0, which saves the factorization for their least-squares estimate.
        "constr_mult_init_max": 0.0,
    }
    for key, value in options.items():
        solver.add_option(key, value)

    start = time.perf_counter()
    x, info = solver.solve(np.zeros(2 * m))
    seconds = time.perf_counter() - start

    below, above = info["mult_x_L"], info["mult_x_U"]
    stationarity = model.lagrangian_gradient(x, info["mult_g"]) + above - below
    bounded = np.isfinite(upper)
    gaps = [below[bounded] * (x + upper)[bounded], above[bounded] * (upper - x)[bounded]]
    primal = float(np.abs(model.constraints(x)).max())
    dual = float(np.abs(np.concatenate([stationarity, *gaps])).max())
    solved = primal <= TOLERANCE and dual <= TOLERANCE
    record = {
        "solver": arguments.solver,
        "problem": "control3d",
        "size": arguments.grid,
        "status": "solved" if solved else "not-solved",
        "objective": model.h**3 * model.objective(x),
        "primal_residual": primal,
        "dual_residual": dual,
        "variables": 2 * m,
        "iterations": model.iterations,
        "products": None,
        "seconds": seconds,
        "peak_memory_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }
    print(json.dumps(record))
    return 0 if solved else 1


if __name__ == "__main__":
    sys.exit(main())
