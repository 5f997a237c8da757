"""Fit NIST's certified nonlinear regressions from both starts, and time them beside SciPy.

    python examples/benchmarks/nist.py FOLDER [--backend numpy]

The folder holds any of the 27 `.dat` files of NIST's Statistical Reference Datasets. SciPy gets
autograd's Jacobian by forward mode, which is the faster way with few parameters.
"""

import argparse
import pathlib
import re
import time

import autograd
import autograd.numpy as np
import scipy.optimize
from pymanopt.manifolds import Euclidean

import pymanopt_rgn as rgn

NAMES = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "arctan": np.arctan, "pi": np.pi}


def read(path):
    """Return the residual, and a row each for both starts, the values and their deviations."""
    text = path.read_text()
    side, formula = re.search(r"^ *(y|log\[y\]) += (.*?)\+ +e *$", text, re.S | re.M).groups()
    formula = re.sub(r"b(\d)", r"b{\1-1}", " ".join(formula.split()))
    code = compile(formula.translate(str.maketrans("[]{}", "()[]")), path.name, "eval")
    table = np.array([line.split() for line in re.findall(r"^ *b\d += (.*)$", text, re.M)], float)
    y, *x = np.loadtxt(path, skiprows=60).T
    y, names = y if side == "y" else np.log(y), NAMES | {"x": x[0], "x1": x[0], "x2": x[-1]}
    return lambda b: eval(code, names, {"b": b}) - y, table.T


def digits(found, certified):
    return min(11, -np.log10(np.max(abs(found / certified - 1)) + 1e-99))


def with_scipy(residual, start):
    def jacobian(b):
        along = autograd.make_jvp(residual)(b)
        return np.array([along(unit)[1] for unit in np.eye(len(b))]).T

    tolerances = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    return scipy.optimize.least_squares(residual, start, jacobian, max_nfev=5000, **tolerances).x


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=pathlib.Path)
    parser.add_argument("--backend", default="autograd")
    options = parser.parse_args()
    print("| problem | start | status | steps | digits | of deviations | SciPy's | time ratio |")
    print("|---|--:|---|--:|--:|--:|--:|--:|")
    ratios = []
    for path in sorted(options.folder.glob("*.dat")):
        residual, (*starts, values, deviations) = read(path)
        for number, start in enumerate(starts, 1):
            began = time.perf_counter()
            problem = rgn.NonlinearLeastSquares(
                Euclidean(len(start)), residual, backend=options.backend
            )
            result = rgn.RiemannianGaussNewton(verbosity=0).run(problem, start)
            middle = time.perf_counter()
            with np.errstate(all="ignore"):
                theirs = with_scipy(residual, start)
            ratios.append((middle - began) / (time.perf_counter() - middle))
            errors = problem.standard_errors(result.point)
            found = digits(result.point, values), digits(errors, deviations), digits(theirs, values)
            row = path.stem, number, result.status.name, result.iterations
            print("", *row, *(f"{each:.1f}" for each in (*found, ratios[-1])), "", sep=" | ")
    print(f"\nMedian ratio of times: {np.median(ratios):.2f}")


if __name__ == "__main__":
    main()
