"""Recover a 512 × 512 photograph from six diffraction patterns; save coded_diffraction.png.

Each pattern is the squared magnitude of the Fourier transform of the photograph behind a
random mask. The phases are lost, and the solver does not know that the photograph is real.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import pymanopt_rgn as rgn

stride = 8 if "--quick" in sys.argv else 1
photograph = skimage.data.camera()[::stride, ::stride] / 255
masks = 1j ** np.random.default_rng(0).integers(4, size=(6, *photograph.shape))
patterns = abs(np.fft.fft2(masks * photograph)) ** 2

problem = rgn.PhaseRetrieval(rgn.CodedDiffraction(masks), patterns.ravel())
result = rgn.RiemannianGaussNewton().run(problem)
error = rgn.relative_error(result.point, photograph.ravel())
print(f"Relative error, up to a global phase: {error:.1e}")

images = {
    "one of the six patterns": np.sqrt(patterns[0]),
    "recovered": abs(result.point).reshape(photograph.shape),
}
figure, axes = plt.subplots(1, 2, figsize=(8, 4.2), layout="constrained")
for panel, (title, image) in zip(axes, images.items(), strict=True):
    panel.imshow(image, "gray")
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("coded_diffraction.png")
