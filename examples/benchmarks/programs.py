"""Ordinary Pymanopt programs. Each takes a generator, and returns a manifold and a cost."""

import autograd.numpy as np
from pymanopt import manifolds as m


def symmetric(rng, side):
    matrix = rng.standard_normal((side, side))
    return (matrix + matrix.T) / 2


def pca(rng, samples=300, features=40, components=3):
    data = rng.standard_normal((samples, features)) * np.linspace(3, 0.5, features)
    data -= data.mean(axis=0)
    return m.Stiefel(features, components), lambda w: np.linalg.norm(data - data @ w @ w.T) ** 2


def invariant_subspace(rng, side=200, dimension=5):
    matrix = symmetric(rng, side)
    return m.Grassmann(side, dimension), lambda x: -np.trace(x.T @ matrix @ x)


def eigenvector(rng, side=500):
    matrix = symmetric(rng, side)
    return m.Sphere(side), lambda x: -x @ matrix @ x


def psd_approximation(rng, side=200, rank=5):
    factor = rng.standard_normal((side, rank)) * np.linspace(1, 0.3, rank)
    matrix = factor @ factor.T + 0.1 * symmetric(rng, side)
    return m.PSDFixedRank(side, rank), lambda y: np.linalg.norm(y @ y.T - matrix) ** 2


def correlation_approximation(rng, side=100, rank=4):
    returns = rng.standard_normal((300, 6)) * 0.7 ** np.arange(6) @ rng.standard_normal((6, side))
    matrix = np.corrcoef((returns + 0.5 * rng.standard_normal(returns.shape)).T)
    return m.Oblique(rank, side), lambda x: np.sum((x.T @ x - matrix) ** 2) / 4


def joint_diagonalization(rng, side=12, count=8):
    turn, off = np.linalg.qr(rng.standard_normal((side, side)))[0], 1 - np.eye(side)
    exact = [turn * rng.standard_normal(side) @ turn.T for _ in range(count)]
    stack = np.array([each + 0.02 * symmetric(rng, side) for each in exact])
    return m.Stiefel(side, side), lambda q: np.sum((off * (q.T @ stack @ q)) ** 2)


def student_covariance(rng, samples=500, side=10, freedom=4):
    data = rng.standard_t(freedom, (samples, side)) @ (np.eye(side) + 0.2 * symmetric(rng, side))

    def cost(s):
        distances = np.sum(data.T * np.linalg.solve(s, data.T), axis=0)
        return np.linalg.slogdet(s)[1] + (freedom + side) * np.mean(np.log1p(distances / freedom))

    return m.SymmetricPositiveDefinite(side), cost


def rigid_registration(rng, scans=6, points=200):
    shape = rng.standard_normal((points, 3)) * [3, 2, 1]
    turns = m.SpecialOrthogonalGroup(3, k=scans).random_point()
    seen = shape @ turns + rng.standard_normal((scans, 1, 3))
    seen += 0.05 * rng.standard_normal(seen.shape)
    manifold = m.Product([m.SpecialOrthogonalGroup(3, k=scans), m.Euclidean(scans, 1, 3)])
    return manifold, lambda r, t: np.sum((shape @ r + t - seen) ** 2)


def low_rank_plus_offsets(rng, shape=(120, 80), rank=3):
    data = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    data += rng.standard_normal(shape[1]) + 0.1 * rng.standard_normal(shape)
    seen = rng.random(shape) < 0.5
    manifold = m.Product([m.FixedRankEmbedded(*shape, rank), m.Euclidean(shape[1])])
    return manifold, lambda u, s, vt, b: np.sum((seen * (u * s @ vt + b - data)) ** 2)


def phase_synchronization(rng, side=200):
    phases = np.exp(2j * np.pi * rng.random(side))
    noise = rng.standard_normal((side, side)) + 1j * rng.standard_normal((side, side))
    matrix = np.outer(phases, phases.conj()) + 2 * (noise + noise.conj().T)
    return m.ComplexCircle(side), lambda z: -np.real(np.conj(z) @ matrix @ z)


def brockett(rng, side=50, columns=4):
    matrix, weights = symmetric(rng, side), np.arange(1.0, columns + 1)
    return m.Stiefel(side, columns), lambda x: np.sum(x * (matrix @ x) * weights)


def logistic_regression(rng, samples=1000, features=30):
    data = rng.standard_normal((samples, features)) @ (
        np.eye(features) + 0.1 * symmetric(rng, features)
    )
    labels = np.sign(data @ rng.standard_normal(features) / 3 + rng.logistic(size=samples))
    return m.Euclidean(features), lambda w: np.mean(np.logaddexp(0, -labels * (data @ w)))


PROGRAMS = [
    pca, invariant_subspace, eigenvector, psd_approximation, correlation_approximation,
    joint_diagonalization, student_covariance, rigid_registration, low_rank_plus_offsets,
    phase_synchronization, brockett, logistic_regression,
]  # fmt: skip
