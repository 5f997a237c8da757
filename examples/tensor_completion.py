"""Restore a hyperspectral image from 5% of its values as a tensor, beside two rivals.

The image is Indian Pines (Baumgardner, Biehl and Landgrebe; CC BY 3.0), as shipped with TensorLy.
Unlike the matrix of pixels by bands, a Tucker tensor also shares what it knows along the image's
rows and columns.
"""

import sys
import time

import matplotlib.pyplot as plt
import numpy as np
import tensorly
from tensorly.decomposition import tucker

import pymanopt_rgn as rgn

QUICK = "--quick" in sys.argv
truth = np.asarray(tensorly.datasets.load_indian_pines().tensor, float)
truth = truth[:40, :40] if QUICK else truth
seen = np.random.default_rng(1).random(truth.shape) < 0.05
means = np.nanmean(np.where(seen, truth, np.nan), axis=(0, 1))
data = np.where(seen, truth - means, np.nan)
optimizer = rgn.RiemannianGaussNewton(tolerance=1e-3, verbosity=0)


def as_tensor(rank, penalty):
    point = optimizer.run(rgn.TensorCompletion(data, rank, regularization=penalty)).point
    return tensorly.tucker_to_tensor((point[0], point[1:]))


def as_matrix(rank, penalty):
    problem = rgn.MatrixCompletion(data.reshape(-1, len(means)), rank, regularization=penalty)
    u, s, vt = optimizer.run(problem).point
    return ((u * s) @ vt).reshape(data.shape)


def with_tensorly(rank, sweeps):
    fit = tucker(np.nan_to_num(data), rank, mask=seen, n_iter_max=sweeps, tol=0, random_state=0)
    return tensorly.tucker_to_tensor(fit)


# Our settings are the best of a few on another mask. TensorLy does about as well at (30, 30, 3).
rank = (12, 12, 3) if QUICK else (50, 50, 3)
methods = {
    "TensorLy's masked tucker": lambda: with_tensorly(rank, 20 if QUICK else 300),
    "matrix of pixels by bands": lambda: as_matrix(3, 300 if QUICK else 1000),
    "tensor": lambda: as_tensor(rank, 300 if QUICK else 1000),
}
panels = {"truth": truth, "5% of the values": data + means}
for name, method in methods.items():
    began = time.perf_counter()
    guess = method() + means
    error = np.sqrt(np.mean((guess - truth)[~seen] ** 2))
    print(
        f"{name}: RMS error {error:.0f} on the hidden values, {time.perf_counter() - began:.0f} s"
    )
    panels[f"{name}: {error:.0f}"] = guess

figure, axes = plt.subplots(1, 5, figsize=(14, 3.2), layout="constrained")
low, high = np.percentile(truth[..., 40], [1, 99])
for axis, (title, cube) in zip(axes, panels.items(), strict=True):
    axis.imshow(cube[..., 40], vmin=low, vmax=high, interpolation="none")
    axis.set(title=title, xticks=[], yticks=[])
axes[0].set_ylabel("band 40 of 200")
figure.savefig("tensor_completion.png", dpi=80)
