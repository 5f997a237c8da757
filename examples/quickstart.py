"""Restore a terrain map from 30% of its cells, and save the picture as quickstart.png."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

import pymanopt_rgn as rgn

terrain = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
hidden = np.random.default_rng(0).random(terrain.shape) >= 0.3
data = np.where(hidden, np.nan, terrain)
level = np.nanmean(data)

# Terrain is only roughly of low rank. The penalty keeps the fit from chasing the rest.
rank = 12 if "--quick" in sys.argv else 28
problem = rgn.MatrixCompletion(data - level, rank, regularization=100)
result = rgn.RiemannianGaussNewton(log_verbosity=1).run(problem)
u, s, vt = result.point
restored = (u * s) @ vt + level

error, guess = (np.sqrt(np.mean((fit - terrain)[hidden] ** 2)) for fit in (restored, level))
print(f"RMS error on the hidden cells: {error:.1f} m (their mean would miss by {guess:.1f} m)")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
for panel, image, title in zip(
    axes, (data, restored), ("30% of the cells", "restored"), strict=False
):
    panel.imshow(image, "terrain", vmin=terrain.min(), vmax=terrain.max(), interpolation="none")
    panel.set(title=title, xticks=[], yticks=[])
axes[2].semilogy(result.log["iterations"]["gradient_norm"], "o-", markersize=3)
axes[2].set(title="convergence", xlabel="iteration", ylabel="gradient norm")
figure.savefig("quickstart.png")
print("Saved quickstart.png")
