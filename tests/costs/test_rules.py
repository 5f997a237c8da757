"""Our direct derivative rules against autograd's general ones."""

import autograd
import autograd.numpy as np
import pytest
from helpers import assert_close

from pymanopt_rgn.backends import make_tracer

X = np.linspace(0.5, 2, 4)
FUNCTIONS = {
    "a number with an array": lambda b: b[0] * (1 - np.exp(-b[1] * X)) + b[2],
    "quotients": lambda b: b[0] / (b[1] + X) - X / b[2] + b / b[::-1] + b / [1, 2, 3, 4],
    "powers": lambda b: (b[0] + X) ** -0.5 + b**3 + b**1 + b**0 + b**2 + X ** b[1] + b ** b[2],
    "rows with columns": lambda b: np.ravel(b[:, None] / b - b[:1] * b),
    "numbers alone": lambda b: np.array([b[0] / b[1], b[2] ** 2 - b[3], np.sum(b) * b[0]]),
    "complex inside": lambda b: np.real((1j * b[0] + X) ** 3 / (b + 2j) * (1j * b[1])),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_first_and_second_derivatives(name):
    function, rng = FUNCTIONS[name], np.random.default_rng(0)
    point, velocity = rng.uniform(0.5, 2, (2, 4))
    z, trace = rng.standard_normal(len(function(point))), make_tracer("autograd", function)([point])
    jacobian = autograd.jacobian(function)(point)
    hessian = autograd.hessian(lambda b: np.sum(z * function(b)))(point)
    assert_close(trace.push([velocity])[0], jacobian @ velocity, 1e-13)
    assert_close(trace.pull([z])[0], z @ jacobian, 1e-13)
    assert_close(trace.second([z])[1]([velocity])[0], hessian @ velocity, 1e-13)
