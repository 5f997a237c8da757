"""Look for runs that claim to have converged where an independent solver can still descend.

    python examples/benchmarks/honesty.py [--count 10000] [--first-seed 0] [--quick]

Each seed draws a small problem, its units and the optimizer's options. SciPy is then restarted from
the answer, in a parametrisation of its own and in the problem's natural units. A claim is false if
SciPy, within a box of 1%, gains over a millionth of the cost and more than the eleventh digit can.
The second table fits curves in physical units, and counts those that miss SciPy's best fit.
"""

import argparse
import collections
import itertools
import warnings

import autograd.numpy as np
import pymanopt
import scipy.optimize
from pymanopt import manifolds as m
from scipy.spatial.transform import Rotation

import pymanopt_rgn as rgn

CURVES = {  # A height, a position and a width; the true values are (1, 1, 0.2).
    "peak": lambda p, x: p[0] * np.exp(-(((x - p[1]) / p[2]) ** 2) / 2),
    "decay": lambda p, x: p[0] * (np.exp(-x / p[1]) + np.exp(-x / p[2])),
    "saturation": lambda p, x: p[0] * x / (p[2] + x + x**2 / p[1]),
    "sigmoid": lambda p, x: p[0] / (1 + np.exp(-(x - p[1]) / p[2])),
}
MANIFOLDS = [
    m.Sphere(4), m.Stiefel(4, 2), m.Grassmann(4, 2), m.SpecialOrthogonalGroup(3), m.Oblique(3, 2),
    m.SymmetricPositiveDefinite(2), m.HermitianPositiveDefinite(2), m.ComplexCircle(3),
    m.SpecialHermitianPositiveDefinite(2), m.UnitaryGroup(2), m.Positive(2, 2), m.Symmetric(3),
    m.PoincareBall(3, k=2), m.PSDFixedRank(4, 2), m.Elliptope(4, 2), m.ComplexGrassmann(3, 1),
]  # fmt: skip
QUOTIENTS = m.Grassmann, m.ComplexGrassmann, m.PSDFixedRank, m.Elliptope
LOSSES = "linear", "linear", "huber", "soft_l1", "cauchy"


def as_problem(rng, manifold, residual, unit):
    """Pose a residual in one of the ways that users do. Return the problem and SciPy's options."""
    if rng.random() < 0.4:
        cost = pymanopt.function.autograd(manifold)(lambda *x: np.sum(residual(*x) ** 2) / 2)
        return pymanopt.Problem(manifold, cost), "linear"
    loss, backend = rng.choice(LOSSES), rng.choice(["autograd", "numpy"])
    options = {"loss": loss, "loss_scale": 0.1 * unit, "backend": backend}
    return rgn.NonlinearLeastSquares(manifold, residual, **options), loss


def draw_curve(rng):
    curve, truth = CURVES[rng.choice(list(CURVES))], np.array([1, 1, 0.2])
    height, width, x = 10 ** rng.uniform(-18, 12), 10 ** rng.uniform(-9, 9), np.linspace(0, 2, 60)
    y, units = curve(truth, x), np.array([height, width, width])
    y = height * (y + 0.01 * y.max() * rng.standard_normal(len(x)))
    start = units * truth * rng.uniform(0.7, 1.3, 3)
    return lambda p: curve(p, width * x) - y, start, units, truth


def curve_fit(rng):
    residual, start, units, _ = draw_curve(rng)
    problem, loss = as_problem(rng, m.Euclidean(3), residual, units[0])
    return problem, start, loss, lambda p: (lambda d: residual(p + units * d) / units[0], 3)


def on_manifold(rng):
    manifold, unit = MANIFOLDS[rng.integers(len(MANIFOLDS))], 10 ** rng.uniform(-12, 12)

    def features(x):
        x = x @ np.conj(x).T if isinstance(manifold, QUOTIENTS) else x
        return np.concatenate([np.real(x).ravel(), np.imag(x).ravel()])

    target = features(manifold.random_point())
    mix = rng.standard_normal((3 * len(target), len(target))) / len(target) ** 0.5
    y = mix @ target + rng.choice([0, 1e-3]) * rng.standard_normal(len(mix))

    def residual(x):
        return unit * (mix @ features(x) - y)

    def around(x):
        """Steps have unit length as arrays, so no metric can hide a direction."""
        sample = np.asarray(x)
        noise = rng.standard_normal((2, manifold.dim + 2, *sample.shape))
        noise = noise[0] + 1j * noise[1] if np.iscomplexobj(sample) else noise[0]
        if isinstance(manifold, m.PoincareBall | m.Positive):
            return lambda d: residual(x + np.tensordot(d, noise, 1)) / unit, len(noise)
        steps = np.array([manifold.projection(x, each) for each in noise])
        return lambda d: residual(manifold.retraction(x, np.tensordot(d, steps, 1))) / unit, len(
            noise
        )

    problem, loss = as_problem(rng, manifold, residual, unit)
    return problem, manifold.random_point(), loss, around


def low_rank(rng):
    (p1, p2), rank, unit = rng.integers(4, 8, 2), int(rng.integers(1, 3)), 10 ** rng.uniform(-9, 9)
    truth, n = rng.standard_normal((p1, rank)) @ rng.standard_normal((rank, p2)), 60 * rank
    kind, loss = rng.integers(5), rng.choice(LOSSES)
    rows, columns = (10 ** (rng.choice([0, 2]) * rng.uniform(-1, 1, p)) for p in (p1, p2))
    left, right, A = (rng.standard_normal(s) for s in [(n, p1), (n, p2), (n, p1, p2)])
    if kind == 0:
        A[:, 0, 0] *= 10 ** rng.uniform(0, 6)
    elif kind == 1:
        A = left[:, :, None] * right[:, None]
    elif kind >= 3:
        seen, rows, columns = np.flatnonzero(rng.random(p1 * p2) < 0.9), np.ones(p1), np.ones(p2)
        A = np.eye(p1 * p2)[seen].reshape(-1, p1, p2)
    y = np.tensordot(A, truth) + rng.choice([0, 0.01]) * rng.standard_normal(len(A))
    stack, options = A * np.outer(rows, columns), {"loss": loss, "loss_scale": 0.1 * unit}
    if kind == 0:
        problem = rgn.TraceRegression(stack, unit * y, rank, **options)
    elif kind == 1:
        problem = rgn.RankOneProjections(left * rows, right * columns, unit * y, rank, **options)
    elif kind == 2:
        flat = stack.reshape(n, -1)
        problem = rgn.LowRankLeastSquares(flat, unit * y, rank, shape=(p1, p2), **options)
    elif kind == 3:
        data, mask = np.tensordot(unit * y, A, 1), A.sum(axis=0)
        problem = rgn.MatrixCompletion(data, rank, mask=mask, **options)
    else:
        manifold, loss = m.FixedRankEmbedded(p1, p2, rank), "linear"

        @pymanopt.function.autograd(manifold)
        def cost(u, s, vt):
            return np.sum((((u * s) @ vt).ravel()[seen] - unit * y) ** 2)

        problem = pymanopt.Problem(manifold, cost)

    def around(point):
        a, b = rows[:, None] * point[0] * point[1] / unit, point[2] * columns

        def residual(d):
            da, db = d[: a.size].reshape(a.shape), d[a.size :].reshape(b.shape)
            return np.tensordot(A, (a + abs(a).max() * da) @ (b + abs(b).max() * db)) - y

        return residual, a.size + b.size

    return problem, None, loss, around


def phases(rng):
    unit, A = 10 ** rng.uniform(-9, 9), rng.standard_normal((40, 4))
    y = (A @ rng.standard_normal(4)) ** 2 + rng.choice([0, 0.01]) * rng.random(40)

    def around(x):
        return lambda d: (A @ (x[:, 0] / unit + d)) ** 2 - y, 4

    return rgn.PhaseRetrieval(A, unit**2 * y), None, "linear", around


def around_factors(A, y, unit):
    """Return the neighbourhood of a fit to ``tensordot(A, X) = unit * y``."""

    def around(point):
        a, b = point[0] * point[1] / unit, point[2]

        def residual(d):
            da, db = d[: a.size].reshape(a.shape), d[a.size :].reshape(b.shape)
            return np.tensordot(A, (a + abs(a).max() * da) @ (b + db)) - y

        return residual, a.size + b.size

    return around


def deconvolution(rng):
    unit, (B, C) = 10 ** rng.uniform(-9, 9), rng.standard_normal((2, 40, 4))
    A = np.fft.ifft(np.fft.fft(B, axis=0)[:, :, None] * np.fft.fft(C, axis=0)[:, None], axis=0).real
    y = np.tensordot(A, np.outer(*rng.standard_normal((2, 4))))
    y = y + rng.choice([0, 0.01]) * rng.standard_normal(40)
    return rgn.BlindDeconvolution(B, C, unit * y), None, "linear", around_factors(A, y, unit)


def robust_pca(rng):
    """SciPy gets the entries that the answer itself does not mark as outliers."""
    unit, data = 10 ** rng.uniform(-9, 9), np.outer(*rng.uniform(1, 2, (2, 12)))
    data = data + 10 * (rng.random(data.shape) < 0.05)
    problem = rgn.RobustPCA(unit * data, 1)

    def around(point):
        kept = ~problem.outlier_mask(point)
        return around_factors(np.eye(144).reshape((12,) * 4)[kept], data[kept], unit)(point)

    return problem, None, "linear", around


def product(rng):
    """A rotation and a shift, in unlike units."""
    (unit, length), source = 10 ** rng.uniform(-9, 9, 2), rng.standard_normal((10, 3))
    manifold = m.Product([m.SpecialOrthogonalGroup(3), m.Euclidean(3)])
    turn, shift = manifold.random_point()
    target = source @ turn + shift + rng.choice([0, 0.01]) * rng.standard_normal((10, 3))

    def residual(turn, shift):
        return unit * (source @ turn + shift / length - target).ravel()

    def around(point):
        def moved(d):
            turn = point[0] @ Rotation.from_rotvec(d[:3]).as_matrix()
            return residual(turn, point[1] + length * d[3:]) / unit

        return moved, 6

    problem, loss = as_problem(rng, manifold, residual, unit)
    turn, shift = manifold.random_point()
    return problem, [turn, length * shift], loss, around


def polish(residual, size, loss="linear", box=0.01):
    """Return the cost at zero, the least that SciPy finds around it, and a negligible gain."""
    options = {"loss": loss, "f_scale": 0.1, "bounds": (-box, box), "gtol": None, "xtol": 1e-14}
    here, best = (
        scipy.optimize.least_squares(residual, np.zeros(size), max_nfev=most, **options)
        for most in (1, 30)
    )
    return here.cost, best.cost, 1e-6 * here.cost + np.sum((1e-11 * here.jac) ** 2)


def examine(seed, family=None):
    """Return the family of a random problem, and how its run ended."""
    rng = np.random.default_rng(seed)
    np.random.seed(seed)
    family = family or rng.choice(
        [curve_fit, on_manifold, low_rank, phases], p=[0.3, 0.35, 0.3, 0.05]
    )
    problem, start, loss, around = family(rng)
    optimizer = rgn.RiemannianGaussNewton(
        rng.choice(["auto", "auto", "auto", "none", "armijo", "trust-region"]),
        rng.choice(["auto", "auto", "direct", "cg"]),
        rng.choice(["orthographic", "orthographic", "manifold"]),
        verbosity=0,
        max_iterations=100,
    )
    result = optimizer.run(problem, start)
    if not result.converged:
        return family.__name__, "not converged"
    here, best, negligible = polish(*around(result.point), loss)
    return family.__name__, "false" if here - best > negligible else "confirmed"


def misses_curve(seed):
    residual, start, units, truth = draw_curve(np.random.default_rng(seed))
    problem = rgn.NonlinearLeastSquares(m.Euclidean(3), residual)
    result = rgn.RiemannianGaussNewton(verbosity=0).run(problem, start)
    best = polish(lambda d: residual(units * (truth + d)) / units[0], 3, box=np.inf)[1]
    return not (result.converged and result.cost / units[0] ** 2 <= best * (1 + 1e-6))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    count, fits = (150, 40) if options.quick else (options.count, 400)
    seeds, counts = range(options.first_seed, options.first_seed + count), collections.Counter()
    rarer = itertools.product(seeds[: count // 50], [deconvolution, robust_pca, product])
    for seed, family in [*((seed, None) for seed in seeds), *rarer]:
        counts[outcome := examine(seed, family)] += 1
        if outcome[1] == "false":
            print(f"Seed {seed} claims falsely to have converged.", flush=True)
    kinds = "confirmed", "not converged", "false"
    print(f"| problems | {' | '.join(kinds)} |\n|---|--:|--:|--:|")
    for family in sorted({family for family, _ in counts}):
        print("", family.replace("_", " "), *(counts[family, k] for k in kinds), "", sep=" | ")
    misses = sum(map(misses_curve, range(options.first_seed, options.first_seed + fits)))
    print(f"\nCurve fits in physical units: {misses} of {fits} missed.")


if __name__ == "__main__":
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        main()
