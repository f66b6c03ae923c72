"""The forms in which arrays, bounds and regularizers arrive."""

import ctypes
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import BASIC, BASIC_START
from scipy.io import loadmat, savemat
from scipy.optimize import Bounds

import exapen


def nearest(target, **fields):
    """The point that is nearest to `target`."""
    target = np.array(target, float)
    return exapen.Problem(
        objective=lambda x: (x - target) @ (x - target) / 2, gradient=lambda x: x - target, **fields
    )


@pytest.fixture(params=["loadmat", "ctypes", "big-endian", "fractions"])
def foreign(request, tmp_path):
    def through_matlab(values):
        savemat(tmp_path / "data.mat", dict(values=np.array(values, float)))
        return loadmat(tmp_path / "data.mat")["values"]

    return {
        "loadmat": through_matlab,
        "ctypes": lambda values: (ctypes.c_double * len(values))(*values),
        "big-endian": lambda values: np.array(values, ">f8"),
        "fractions": lambda values: [Fraction(value) for value in values],
    }[request.param]


def test_foreign_arrays_are_taken_everywhere(foreign):
    problem = replace(
        BASIC,
        gradient=lambda x: foreign(2 * x),
        constraints=lambda x: foreign([x.sum() - 2]),
        variable_bounds=(foreign([1.5, -9]), foreign([9, 9])),
        variable_weights=foreign([1, 2]),
        states=(ctypes.c_uint64 * 1)(1),
        state_solve=lambda x, r: foreign(r),
        adjoint_solve=lambda x, r: foreign(r),
    )
    report = exapen.solve(problem, foreign(BASIC_START), multipliers=foreign([0]))
    assert_allclose(report.x, [1.5, 0.5], atol=1e-5)
    assert_allclose(exapen.cg(np.diag([1, 2]), foreign([1, 4])).x, [1, 2])


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ((0, None), [0, 7, 7]),
        ((None, [1, None, 10**20]), [-7, 7, 7]),
        (Bounds(0, [1, 2, 3]), [0, 2, 3]),
        ([(0, 1), (None, 2), (8, None)], [0, 2, 8]),
        (np.array([[0, 1], [0, 2], [0, 3]]), [0, 2, 3]),
        (np.array([[0, 0, 0], [1, 2, 3]]), [0, 2, 3]),
        (zip([0, 1], [2, 3], strict=True), [0, 3]),
        ([(0, None), (None, 3)], [0, 3]),
        (([0, 1], [2, 3]), [0, 3]),
        (([0, None], [None, 3]), [0, 3]),
        ([(0, 1)], [0]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_each_form_of_bounds(bounds, expected):
    n = len(expected)
    problem = nearest([-7, 7, 7][:n], variable_bounds=bounds)
    rows = dict(constraints=lambda x: x, jacobian=np.eye(n))
    as_rows = nearest([-7, 7, 7][:n], constraint_bounds=problem.variable_bounds, **rows)
    for each in (problem, as_rows):
        assert_allclose(exapen.solve(each, np.ones(n)).x, expected, atol=1e-5)


@pytest.mark.parametrize("bounds", [[(0, 10), (0, 10)], ([0, 10], [0, 10]), [[0, 10], [1, 11]]])
def test_two_pairs_are_lower_and_upper_with_a_warning(bounds):
    with pytest.warns(RuntimeWarning, match="is read as lower = ") as caught:
        report = exapen.solve(nearest([-7, 7], variable_bounds=bounds), [1, 1])
    assert caught[0].filename == __file__
    assert_allclose(report.x, [0, 10], atol=1e-5)


@pytest.mark.parametrize(
    "regularizer",
    [
        exapen.l1_norm(1),
        exapen.l1_norm([1, 2], [2, 0]),
        exapen.elastic_net(1, 2),
        exapen.elastic_net(1, 2, [1]),
        exapen.group_norm([([0, 2], 1.5)]),
        exapen.box_indicator([0, 0, 0], [1, 2, np.inf]),
    ],
)
def test_a_regularizer_can_be_pickled(regularizer):
    copied, original, without = (
        exapen.solve(nearest([3, 4, 5], regularizer=r), np.ones(3), method="prox-gradient").x
        for r in (pickle.loads(pickle.dumps(regularizer)), regularizer, None)
    )
    assert_array_equal(copied, original)
    assert not np.allclose(copied, without, atol=0.1)
