"""Straighten a robot's path: a pose graph, from its residual alone.

A robot drives laps. Its odometry drifts, but it recognises places from the lap before.
"""

import sys

import autograd.numpy as np
from matplotlib import pyplot
from pymanopt.manifolds import Euclidean, Product, SpecialOrthogonalGroup

import pymanopt_rgn as rgn

LAP, LAPS = (60, 3) if "--quick" in sys.argv else (250, 6)
TURN_NOISE, SHIFT_NOISE = 0.01, 0.01
rng, n = np.random.default_rng(0), LAP * LAPS


def rotations_by(angles):
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack([cos, -sin, sin, cos], 1).reshape(-1, 2, 2)


t = 2 * np.pi * np.arange(n) / LAP
path = (10 + 2 * np.cos(5 * t) + t / 15)[:, None] * np.stack([np.cos(t), np.sin(t)], 1)
path = path - path[0]

# An edge measures pose j as seen from pose i: first the odometry, and then the loop closures.
closures = np.arange(0, n - LAP, 5)
i, j = np.append(np.arange(n - 1), closures), np.append(np.arange(1, n), closures + LAP)
turns = rotations_by(t[j] - t[i] + TURN_NOISE * rng.standard_normal(len(i)))
shifts = np.einsum("eba,eb->ea", rotations_by(t[i]), path[j] - path[i])
shifts = shifts + SHIFT_NOISE * rng.standard_normal(shifts.shape)


def residual(headings, places):
    moved = np.einsum("eab,eb->ea", headings[i], shifts)
    return [
        (headings[j] - headings[i] @ turns) / (2**0.5 * TURN_NOISE),
        (places[j] - places[i] - moved) / SHIFT_NOISE,
    ]


headings, places = [np.eye(2)], [np.zeros(2)]
for turn, shift in zip(turns[: n - 1], shifts, strict=False):
    places.append(places[-1] + headings[-1] @ shift)
    headings.append(headings[-1] @ turn)
odometry = [np.array(headings), np.array(places)]

manifold = Product([SpecialOrthogonalGroup(2, k=n), Euclidean(n, 2)])
result = rgn.RiemannianGaussNewton().run(rgn.NonlinearLeastSquares(manifold, residual), odometry)

figure, axes = pyplot.subplots(1, 2, figsize=(9, 4.5), sharex=True, sharey=True, layout="tight")
for axis, name, point in zip(
    axes, ["odometry", "optimized"], [odometry, result.point], strict=True
):
    found = (point[1] - point[1][0]) @ point[0][0]  # In the frame of the first pose.
    error = np.sqrt(np.mean(np.sum((found - path) ** 2, axis=1)))
    print(f"{name}: RMS distance from the true path {error:.2f} m")
    axis.plot(*path.T, color="0.8", label="true path")
    axis.plot(*found.T, linewidth=0.8, label=name)
    axis.set(title=f"{name}: {error:.2f} m off", aspect="equal", xlabel="m")
    axis.legend(loc="center")
figure.savefig("pose_graph.png", dpi=90)
