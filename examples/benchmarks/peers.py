"""The solvers that we are measured against, each set up as well as we know how.

Pymanopt's optimizers get hand-written derivatives that share one residual, a transport
that forms no dense matrix, and a scaled spectral start. Every peer is stopped the moment
it reaches the target, and is not charged for measuring its error.
"""

import contextlib
import io
import time

import autograd.numpy as anp
import numpy as np
import pymanopt
import scipy.sparse
from pymanopt.manifolds import FixedRankEmbedded, PSDFixedRank
from scipy.sparse.linalg import LinearOperator, eigsh, svds

import pymanopt_rgn as rgn


class Reached(Exception):
    """The target was reached, or the time is up."""


class Stopwatch:
    """Times a run until ``error(point)`` is below the target, leaving that check out."""

    def __init__(self, error, target, patience=20.0):
        self.error, self.target, self.patience = error, target, patience
        self.seconds = np.inf  # Stays so if the target is never reached.
        time.sleep(0.2)  # Let the idle threads of the last run stop spinning.
        self.began = time.perf_counter()

    def __call__(self, point):
        now = time.perf_counter()
        if self.error(point) <= self.target:
            self.seconds = now - self.began
            raise Reached
        if now - self.began > self.patience:
            raise Reached
        self.began += time.perf_counter() - now


class FactoredFixedRank(FixedRankEmbedded):
    """Pymanopt's manifold, without the dense product in its transport."""

    def transport(self, point_a, point_b, vector):
        left, _, right = self.embedding(point_a, vector)
        matrix = LinearOperator(
            (len(left), len(right)),
            matvec=None,
            matmat=lambda x: left @ (right.T @ x),
            rmatmat=lambda x: right @ (left.T @ x),
            dtype=float,
        )
        return self.projection(point_b, matrix)


def once_per_point(function):
    """Remember the last value, since the cost and its derivatives all need it."""
    memory = [None, None]

    def remembered(*arrays):
        if memory[0] is not arrays[0]:
            memory[:] = arrays[0], function(*arrays)
        return memory[1]

    return remembered


def measurement_map(arguments):
    """Return ``y``, the map of two factors, and its adjoint."""
    if "A" in arguments:
        stack, y = arguments["A"], arguments["y"]
        flat = stack.reshape(len(y), -1)
        return (
            y,
            lambda a, b: flat @ (a @ b.T).ravel(),
            lambda z: (z @ flat).reshape(stack.shape[1:]),
        )
    data = scipy.sparse.csr_array(arguments["data"])
    counts = np.diff(data.indptr)

    def forward(a, b):
        return np.einsum("ik,ik->i", np.repeat(a, counts, axis=0), b.take(data.indices, axis=0))

    return data.data, forward, lambda z: type(data)((z, data.indices, data.indptr), data.shape)


def spectral_start(y, forward, adjoint, rank):
    u, s, vt = svds(adjoint(y), rank, tol=1e-3, random_state=0)
    fit = forward(u * s, vt.T)
    return u[:, ::-1].copy(), s[::-1] * (fit @ y) / (fit @ fit), vt[::-1].copy()


def hand_written(arguments, watch):
    """Return a Pymanopt problem with exact derivatives, and its start."""
    y, forward, adjoint = measurement_map(arguments)
    start = spectral_start(y, forward, adjoint, arguments["rank"])
    manifold = FactoredFixedRank(len(start[0]), start[2].shape[1], arguments["rank"])
    residual = once_per_point(lambda u, s, vt: forward(u * s, vt.T) - y)
    slope = once_per_point(lambda u, s, vt: adjoint(residual(u, s, vt)))
    numpy = pymanopt.function.numpy(manifold)

    @numpy
    def cost(u, s, vt):
        return 0.5 * residual(u, s, vt) @ residual(u, s, vt)

    @numpy
    def gradient(u, s, vt):
        watch((u, s, vt))
        return manifold.projection((u, s, vt), slope(u, s, vt))

    @numpy
    def hessian(u, s, vt, up, core, vp):
        change = forward(np.hstack([u @ core + up, u]), np.hstack([vt.T, vp]))
        flat = manifold.projection((u, s, vt), adjoint(change))
        left, right = slope(u, s, vt) @ (vp / s), slope(u, s, vt).T @ (up / s)
        bent = left - u @ (u.T @ left), 0 * core, right - vt.T @ (vt @ right)
        return flat + bent

    derivatives = {"riemannian_gradient": gradient, "riemannian_hessian": hessian}
    return pymanopt.Problem(manifold, cost, **derivatives), start


def plain_cost(arguments, watch=None):
    """Return a problem as a Pymanopt user would write it with autograd, and its start."""
    y, forward, adjoint = measurement_map(arguments)
    start = spectral_start(y, forward, adjoint, arguments["rank"])
    manifold = FactoredFixedRank(len(start[0]), start[2].shape[1], arguments["rank"])
    if "A" in arguments:
        flat = arguments["A"].reshape(len(y), -1)

        def cost(u, s, vt):
            return 0.5 * anp.sum((flat @ anp.ravel((u * s) @ vt) - y) ** 2)
    else:
        data = arguments["data"]

        def cost(u, s, vt):
            return 0.5 * anp.sum((((u * s) @ vt)[data.row, data.col] - data.data) ** 2)

    class Watched(pymanopt.Problem):
        def riemannian_gradient(self, point):
            watch(point)
            return super().riemannian_gradient(point)

    kind = Watched if watch else pymanopt.Problem
    return kind(manifold, pymanopt.function.autograd(manifold)(cost)), start


def hand_written_phase(arguments, watch):
    """Return real phase retrieval with exact derivatives, and the truncated spectral start."""
    matrix, y = arguments["A"], arguments["y"]
    size, kept = matrix.shape[1], y * (y <= 9 * y.mean())
    moment = LinearOperator((size, size), lambda x: (kept * (matrix @ x)) @ matrix, dtype=float)
    start = eigsh(moment, 1, tol=1e-2, v0=np.ones(size))[1] * np.sqrt(y.mean())
    manifold = PSDFixedRank(size, 1)
    field = once_per_point(lambda x: matrix @ x[:, 0])
    numpy = pymanopt.function.numpy(manifold)

    @numpy
    def cost(x):
        return 0.5 * np.sum((field(x) ** 2 - y) ** 2)

    @numpy
    def gradient(x):
        watch(x)
        return (2 * (field(x) ** 2 - y) * field(x) @ matrix)[:, None]

    @numpy
    def hessian(x, direction):
        return ((6 * field(x) ** 2 - 2 * y) * (matrix @ direction[:, 0]) @ matrix)[:, None]

    derivatives = {"riemannian_gradient": gradient, "riemannian_hessian": hessian}
    return pymanopt.Problem(manifold, cost, **derivatives), start


def time_pymanopt(name, build, dataset, target):
    """Return the seconds that one of Pymanopt's optimizers takes to the target."""
    unlimited = {"min_gradient_norm": 0, "min_step_size": 0, "max_iterations": 10**5}
    optimizer = getattr(pymanopt.optimizers, name)(verbosity=0, **unlimited)
    watch = Stopwatch(dataset.error, target)
    with contextlib.suppress(Reached):
        problem, start = build(dataset.arguments, watch)
        optimizer.run(problem, initial_point=start)
    return watch.seconds


def time_ours(build, error, target):
    """Return the seconds to the target, and the seconds of the whole default call."""

    def run(callback):
        problem, start = build()
        return rgn.RiemannianGaussNewton(callback=callback, verbosity=0).run(problem, start)

    watch = Stopwatch(error, target, np.inf)
    with contextlib.suppress(Reached):
        watch(run(lambda state: watch(state.point)).point)
    whole = Stopwatch(error, target, np.inf)
    with contextlib.suppress(Reached):
        whole(run(None).point)
    return watch.seconds, whole.seconds


def time_fewest_iterations(fit, error, target, most=400):
    """Time a peer that has no callback, with the fewest iterations that reach the target."""
    low, high = 0, 8
    while not error(fit(high)) <= target:
        if high >= most:
            return np.inf
        low, high = high, 2 * high
    while high - low > max(1, high // 20):
        middle = (low + high) // 2
        low, high = (low, middle) if error(fit(middle)) <= target else (middle, high)
    watch = Stopwatch(error, np.inf)
    with contextlib.suppress(Reached):
        watch(fit(high))
    return watch.seconds


def cmfrec_fit(data, rank, regularization, use_cg, **options):
    """Return a function from a number of sweeps to ``cmfrec``'s factors, as a triple."""
    import cmfrec

    def fit(sweeps):
        model = cmfrec.CMF(
            k=rank, lambda_=regularization, niter=sweeps, use_cg=use_cg, finalize_chol=False,
            user_bias=False, item_bias=False, center=False, use_float=False,
            precompute_for_predictions=False, **options,
        ).fit(scipy.sparse.coo_matrix(data))  # fmt: skip
        return model.A_, np.ones(rank), model.B_.T

    return fit


def rpca_fit(data, rank):
    """Return the like for ``rpca``, which centres the columns and so needs one more rank."""
    import rpca

    def fit(iterations):
        with contextlib.redirect_stdout(io.StringIO()):
            model = rpca.RobustPCA(rank + 1, iterations, tol=0, verbose=False, copy=False).fit(data)
        left = np.column_stack([model.U_ * model.singular_values_, np.ones(len(data))])
        return left, np.ones(rank + 2), np.vstack([model.V_.T, model.mean_])

    return fit
