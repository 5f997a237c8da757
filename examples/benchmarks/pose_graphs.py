"""Time pose graphs beside a hand-written sparse Gauss-Newton, SciPy and GTSAM.

    python examples/benchmarks/pose_graphs.py FILE.g2o ...

The objective is that of SE-Sync (Rosen et al., 2019), whose repository has the usual files. All
sides get the chordal start, which is not timed. The peers stop at a relative gain of 1e-9.
"""

import argparse
import contextlib
import pathlib
import time
import types

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from pymanopt.manifolds import Euclidean, Product, SpecialOrthogonalGroup
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

import pymanopt_rgn as rgn

TOLERANCE = 1e-9


def exponential(angles):
    if angles.shape[1] == 3:
        return Rotation.from_rotvec(angles).as_matrix()
    return Rotation.from_euler("z", angles).as_matrix()[:, :2, :2]


def read(path):
    lines = [line.split() for line in path.read_text().splitlines() if line.startswith("EDGE")]
    numbers = np.array([line[1:] for line in lines], float)
    d, side = (2, 3) if lines[0][0] == "EDGE_SE2" else (3, 6)
    information, upper = np.zeros((len(numbers), side, side)), np.triu_indices(side)
    information[:, upper[0], upper[1]] = information[:, upper[1], upper[0]] = numbers[
        :, -len(upper[0]) :
    ]
    shift, turn = (
        np.trace(np.linalg.inv(information[:, k, k]), 0, 1, 2) for k in (slice(d), slice(d, None))
    )
    turns = numbers[:, 4:5] if d == 2 else Rotation.from_quat(numbers[:, 5:9]).as_rotvec()
    return types.SimpleNamespace(
        i=numbers[:, 0].astype(int), j=numbers[:, 1].astype(int), t=numbers[:, 2 : 2 + d], d=d,
        R=exponential(turns),
        n=int(numbers[:, :2].max()) + 1, root_tau=np.sqrt(d / shift)[:, None],
        root_kappa=np.sqrt((1 if d == 2 else 1.5) / turn)[:, None, None],
    )  # fmt: skip


def blocks(g, first, second):
    """Return the sparse matrix with these blocks at the two poses of each edge."""
    values = np.stack([first, second], 1).reshape(-1, *first.shape[1:])
    indices = np.stack([g.i, g.j], 1).ravel(), 2 * np.arange(len(g.i) + 1)
    return sp.bsr_matrix((values, *indices), (first[:, :, 0].size, g.n * first.shape[2])).tocsc()


def chordal_start(g):
    def solve(matrix, target):
        return splu((matrix.T @ matrix).tocsc()).solve(matrix.T @ target)

    unit = np.eye(g.d)
    matrix = blocks(g, -g.root_kappa * g.R.swapaxes(1, 2), g.root_kappa * unit)
    rows = np.vstack([unit, solve(matrix[:, g.d :], -matrix[:, : g.d].toarray())])
    u, _, vt = np.linalg.svd(rows.reshape(-1, g.d, g.d).swapaxes(1, 2))
    u[..., -1] *= np.linalg.det(u @ vt)[:, None]
    rotations, weights = u @ vt, g.root_tau[:, None]
    target = g.root_tau * np.einsum("eab,eb->ea", rotations[g.i], g.t)
    return [rotations, np.vstack([0 * unit[0], solve(blocks(g, -weights, weights)[:, 1:], target)])]


def residual_of(g):
    def residual(rotations, shifts):
        own = rotations[g.i]
        moved = (own @ g.t[:, :, None])[:, :, 0]
        return [
            g.root_kappa * (rotations[g.j] - own @ g.R),
            g.root_tau * (shifts[g.j] - shifts[g.i] - moved),
        ]

    return residual


def by_edge(g, point):
    return np.hstack([part.reshape(len(g.i), -1) for part in residual_of(g)(*point)]).ravel()


def jacobian(g, rotations):
    d, count = g.d, len(g.i)
    generators = (
        np.array([[[0, -1.0], [1, 0]]]) if d == 2 else -np.cross(np.eye(3)[:, None], np.eye(3))
    )
    k, turned = len(generators), rotations[:, None] @ generators
    first, second = np.zeros((2, count, d * d + d, k + d))
    first[:, : d * d, :k] = -g.root_kappa * (turned[g.i] @ g.R[:, None]).reshape(
        count, k, -1
    ).swapaxes(1, 2)
    second[:, : d * d, :k] = g.root_kappa * turned[g.j].reshape(count, k, -1).swapaxes(1, 2)
    first[:, d * d :, :k] = -g.root_tau[:, None] * np.einsum("ekab,eb->eak", turned[g.i], g.t)
    second[:, d * d :, k:] = g.root_tau[:, None] * np.eye(d)
    first[:, d * d :, k:] = -second[:, d * d :, k:]
    matrix = blocks(g, first, second)[:, k + d :]  # The first pose is held fixed.
    matrix.eliminate_zeros()
    return matrix


def moved(g, point, step):
    step = np.vstack([np.zeros(len(step) // (g.n - 1)), step.reshape(g.n - 1, -1)])
    return [point[0] @ exponential(step[:, : -g.d]), point[1] + step[:, -g.d :]]


def hand_written(g, point):
    residual = by_edge(g, point)
    for _ in range(100):
        matrix, before = jacobian(g, point[0]), residual @ residual
        factor = splu(
            (matrix.T @ matrix).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )
        point = moved(g, point, factor.solve(-(matrix.T @ residual)))
        residual = by_edge(g, point)
        if abs(before - residual @ residual) < TOLERANCE * before:
            break
    return point


def ours(g, point):
    manifold = Product([SpecialOrthogonalGroup(g.d, k=g.n), Euclidean(g.n, g.d)])
    problem = rgn.NonlinearLeastSquares(manifold, residual_of(g))
    result = rgn.RiemannianGaussNewton(verbosity=0).run(problem, point)
    assert result.converged
    return result.point


def with_scipy(g, point, seconds=60):
    size, began = g.d * (g.d + 1) // 2, time.perf_counter()
    full = np.ones((len(g.i), g.d * (g.d + 1), size))

    def stop_when_late(x):
        if time.perf_counter() - began > seconds:
            raise StopIteration

    end = scipy.optimize.least_squares(
        lambda step: by_edge(g, moved(g, point, step)), np.zeros(size * (g.n - 1)), ftol=TOLERANCE,
        jac_sparsity=blocks(g, full, full)[:, size:], x_scale="jac", callback=stop_when_late,
    )  # fmt: skip
    return moved(g, point, end.x)


def with_gtsam(g, point):
    """Its own residual, the logarithm of the relative pose, agrees with ours to first order."""
    import gtsam

    def pose(rotation, shift):
        if g.d == 3:
            return gtsam.Pose3(gtsam.Rot3(rotation), shift)
        return gtsam.Pose2(*shift, np.arctan2(rotation[1, 0], rotation[0, 0]))

    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    between = gtsam.BetweenFactorPose2 if g.d == 2 else gtsam.BetweenFactorPose3
    for i, j, rotation, shift, kappa, tau in zip(
        g.i, g.j, g.R, g.t, g.root_kappa.ravel() ** 2, g.root_tau.ravel() ** 2, strict=True
    ):
        weights = [tau, tau, 2 * kappa] if g.d == 2 else [2 * kappa] * 3 + [tau] * 3
        graph.add(
            between(
                i, j, pose(rotation, shift), gtsam.noiseModel.Diagonal.Precisions(np.array(weights))
            )
        )
    for key, each in enumerate(zip(*point, strict=True)):
        values.insert(key, pose(*each))
    fixed = gtsam.NonlinearEqualityPose2 if g.d == 2 else gtsam.NonlinearEqualityPose3
    graph.add(fixed(0, pose(point[0][0], point[1][0])))
    settings = gtsam.GaussNewtonParams()
    settings.setRelativeErrorTol(TOLERANCE)
    end = gtsam.GaussNewtonOptimizer(graph, values, settings).optimize()
    matrices = np.array(
        [(end.atPose2 if g.d == 2 else end.atPose3)(key).matrix() for key in range(g.n)]
    )
    return [matrices[:, :-1, :-1], matrices[:, :-1, -1]]


SOLVERS = {"ours": ours, "hand-written": hand_written, "SciPy": with_scipy, "GTSAM": with_gtsam}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=pathlib.Path)
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=SOLVERS)
    options = parser.parse_args()
    print("| graph | solver | objective | seconds |\n|---|---|--:|--:|")
    for path in options.files:
        g = read(path)
        start = chordal_start(g)
        for name in options.solvers:
            with contextlib.suppress(ModuleNotFoundError):
                began = time.perf_counter()
                point = SOLVERS[name](g, start)
                seconds, objective = time.perf_counter() - began, np.sum(by_edge(g, point) ** 2)
                print(f"| {path.stem} | {name} | {objective:.2f} | {seconds:.2f} |", flush=True)


if __name__ == "__main__":
    main()
