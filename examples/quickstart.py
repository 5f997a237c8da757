"""Restore a hyperspectral image from 10% of its values, and save the picture as quickstart.png.

The image is Indian Pines (Baumgardner, Biehl and Landgrebe; CC BY 3.0), as shipped with TensorLy.
Each pixel is a mixture of a few materials, so the matrix of pixels by bands has nearly low rank.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import griddata
from tensorly.datasets import load_indian_pines

import pymanopt_rgn as rgn

image = np.asarray(load_indian_pines().tensor, float)
image = image[::3, ::3] if "--quick" in sys.argv else image
truth, rng = image.reshape(-1, image.shape[2]), np.random.default_rng(0)
seen = rng.random(truth.shape) < 0.1
data = np.where(seen, truth, np.nan)
means, spreads = np.nanmean(data, axis=0), np.nanstd(data, axis=0)

# A pixel has 20 values, so half as many components is plenty. The penalty tames the spare ones.
rank, optimizer = 10, rgn.RiemannianGaussNewton(tolerance=1e-3, verbosity=0)


def fit(mask, penalty):
    problem = rgn.MatrixCompletion(data - means, rank, mask=mask, regularization=penalty)
    result = optimizer.run(problem)
    u, s, vt = result.point
    return result, (u * s) @ vt + means


# Lower the penalty, from one that leaves almost nothing, while that helps on held-out values.
held = seen & (rng.random(seen.shape) < 0.1)
penalty, best = np.linalg.norm(np.nan_to_num(data - means), 2), np.inf
while True:
    _, restored = fit(seen & ~held, penalty / 3)
    if (error := np.sqrt(np.mean((restored - data)[held] ** 2))) > best:
        break
    penalty, best = penalty / 3, error
    print(f"penalty {penalty:7.0f}: error {error:.0f} on the held-out tenth of what was seen")
result, restored = fit(seen, penalty)


def along_bands(spectrum):
    known, scores = np.flatnonzero(np.isfinite(spectrum)), (spectrum - means) / spreads
    return means + spreads * np.interp(np.arange(len(spectrum)), known, scores[known])


def across_pixels(band):
    pixels, known = np.indices(image.shape[:2]).reshape(2, -1).T, np.isfinite(band)
    values = griddata(pixels[known], band[known], pixels)
    outside = np.isnan(values)
    values[outside] = griddata(pixels[known], band[known], pixels[outside], "nearest")
    return values


panels = {"truth": truth, "10% of the values": data}
for name, guess in {
    "interpolated along bands": np.apply_along_axis(along_bands, 1, data),
    "griddata in each band": np.apply_along_axis(across_pixels, 0, data),
    "low rank": restored,
}.items():
    error = np.sqrt(np.mean((guess - truth)[~seen] ** 2))
    print(f"RMS error on the hidden values, {name}: {error:.0f}")
    panels[f"{name}: {error:.0f}"] = guess

figure, axes = plt.subplots(1, 5, figsize=(14, 3.2), layout="constrained")
low, high = np.percentile(truth[:, 40], [1, 99])
for axis, (title, matrix) in zip(axes, panels.items(), strict=True):
    axis.imshow(matrix[:, 40].reshape(image.shape[:2]), vmin=low, vmax=high, interpolation="none")
    axis.set(title=title, xticks=[], yticks=[])
axes[0].set_ylabel("band 40 of 200")
figure.savefig("quickstart.png", dpi=80)
print("Saved quickstart.png")
