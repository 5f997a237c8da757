"""Small random problems of every class, in random units, for ``honesty.py``.

A family takes a generator, and returns a problem, a start, the loss, and ``around``. That maps an
answer to a residual function and its number of parameters, written afresh and in natural units,
with zero at the answer.
"""

import autograd.numpy as np
import pymanopt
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
    m.Euclidean(2, 2), m.ComplexEuclidean(3), m.SkewSymmetric(3), m.PSDFixedRankComplex(3, 1),
    m.SphereSubspaceIntersection(np.tri(5, 3)),
    m.SphereSubspaceComplementIntersection(np.tri(5, 2)),
]  # fmt: skip
QUOTIENTS = m.Grassmann, m.ComplexGrassmann, m.PSDFixedRank, m.PSDFixedRankComplex, m.Elliptope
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
    rows, columns = (10 ** (rng.choice([0, 2, 4]) * rng.uniform(-1, 1, p)) for p in (p1, p2))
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
        factors = [rows[:, None] * point[0] * point[1] / unit, point[2] * columns]
        return around_arrays(lambda a, b: np.tensordot(A, a @ b) - y, factors)

    return problem, None, loss, around


def normal(rng, shape, is_complex):
    parts = rng.standard_normal((2, *np.atleast_1d(shape)))
    return parts[0] + 1j * parts[1] if is_complex else parts[0]


def around_arrays(residual, arrays):
    """Return the residual of real or complex arrays near these, and the number of parameters."""
    parts = [np.ascontiguousarray(each).view(float) for each in arrays]
    ends = np.cumsum([part.size for part in parts])

    def moved(d):
        steps = zip(arrays, parts, np.split(d, ends[:-1]), strict=True)
        near = [(x + abs(x).max() * s.reshape(x.shape)).view(own.dtype) for own, x, s in steps]
        return np.ascontiguousarray(residual(*near)).ravel().view(float)

    return moved, ends[-1]


def phases(rng):
    unit, is_complex, rank = 10 ** rng.uniform(-9, 9), rng.random() < 0.5, int(rng.integers(1, 3))
    A = normal(rng, (40 * rank, 4), is_complex)

    def intensities(x):
        return np.sum(abs(A @ x) ** 2, axis=1)

    y = intensities(normal(rng, (4, rank), is_complex)) + rng.choice([0, 0.01]) * rng.random(len(A))

    def around(x):
        return around_arrays(lambda x: intensities(x) - y, [x / unit])

    return rgn.PhaseRetrieval(A, unit**2 * y, rank), None, "linear", around


def weighted_and_penalized(rng):
    """Real or complex. The penalty on singular values is a ridge on balanced factors."""
    (p1, p2), rank, unit = rng.integers(4, 8, 2), int(rng.integers(1, 3)), 10 ** rng.uniform(-9, 9)
    is_complex, is_completion = rng.random(2) < 0.5
    truth = normal(rng, (p1, rank), is_complex) @ normal(rng, (rank, p2), is_complex)
    A = normal(rng, (60 * rank, p1, p2), is_complex)
    if is_completion:
        A = np.eye(p1 * p2)[rng.random(p1 * p2) < 0.9].reshape(-1, p1, p2)
    y = np.tensordot(A, truth) + rng.choice([0, 0.1]) * normal(rng, len(A), is_complex)
    weights, penalty = 10 ** (rng.choice([0, 2]) * rng.random(len(A))), rng.choice([0, 0.01, 2])
    options = {"weights": weights, "regularization": unit * penalty}
    if is_completion:
        data = np.tensordot(unit * y, A, 1)
        problem = rgn.MatrixCompletion(data, rank, mask=A.sum(axis=0), **options)
    else:
        problem = rgn.TraceRegression(A, unit * y, rank, **options)

    def residual(a, b):
        ridge = penalty**0.5 * np.append(a, b)
        return np.append(weights**0.5 * (np.tensordot(A, a @ b) - y), ridge)

    def around(point):
        roots = np.sqrt(point[1] / unit)
        return around_arrays(residual, [point[0] * roots, roots[:, None] * point[2]])

    return problem, None, "linear", around


def tensors(rng):
    shape, rank, unit = rng.integers(3, 6, 3), int(rng.integers(1, 3)), 10 ** rng.uniform(-9, 9)

    def whole(*parts):
        return np.einsum("abc,ia,jb,kc->ijk", *parts)

    truth = whole(*(rng.standard_normal(s) for s in [(rank,) * 3, *((p, rank) for p in shape)]))
    is_completion, loss = rng.random() < 0.5, rng.choice(LOSSES)
    A = rng.standard_normal((80 * rank, *shape))
    if is_completion:
        A = np.eye(truth.size)[rng.random(truth.size) < 0.9].reshape(-1, *shape)
    y = np.tensordot(A, truth, 3) + rng.choice([0, 0.01]) * rng.standard_normal(len(A))
    options = {"loss": loss, "loss_scale": 0.1 * unit}
    if is_completion:
        data = np.tensordot(unit * y, A, 1)
        problem = rgn.TensorCompletion(data, rank, A.sum(axis=0), **options)
    else:
        problem = rgn.TensorRegression(A, unit * y, rank, **options)

    def around(point):
        parts = [point[0] / unit, *point[1:]]
        return around_arrays(lambda *parts: np.tensordot(A, whole(*parts), 3) - y, parts)

    return problem, None, loss, around


def around_factors(A, y, unit):
    """Return the neighbourhood of a fit to ``tensordot(A, X) = unit * y``."""

    def around(point):
        factors = [point[0] * point[1] / unit, point[2]]
        return around_arrays(lambda a, b: np.tensordot(A, a @ b) - y, factors)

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
    noise = rng.choice([0, 0.01]) * rng.standard_t(rng.choice([3, 100]), data.shape)
    data = data + noise + 10 * (rng.random(data.shape) < 0.05)
    seen = rng.random(data.shape) < rng.choice([0.9, 1])
    problem = rgn.RobustPCA(unit * data, 1, mask=seen)

    def around(point):
        kept = seen & ~problem.outlier_mask(point)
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


FAMILIES = {  # And how often each is drawn.
    curve_fit: 0.2, on_manifold: 0.3, low_rank: 0.2, weighted_and_penalized: 0.08, phases: 0.05,
    tensors: 0.06, robust_pca: 0.05, deconvolution: 0.03, product: 0.03,
}  # fmt: skip
