"""Remove an unknown blur from an image, and save deblurring.png.

The assumption is strong: the image lies exactly in a known subspace of Haar wavelets, and the
blur within a known window. To make that true, the photograph is first cut down to its largest
wavelets, and the solver is told which those are, though not their values.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
import skimage.data
import skimage.transform
from scipy.sparse.linalg import LinearOperator

import pymanopt_rgn as rgn


def haar(image, inverse=False):
    """Apply the orthonormal Haar transform to a square image, or undo it, in linear time."""
    out, sizes = image.astype(float), 2 ** np.arange(1, len(image).bit_length())
    for size in sizes if inverse else sizes[::-1]:
        for block in (out[:size, :size], out[:size, :size].T):
            pairs, halves = (block[::2], block[1::2]), (block[: size // 2], block[size // 2 :])
            (a, b), (first, second) = (halves, pairs) if inverse else (pairs, halves)
            first[:], second[:] = (a + b) / np.sqrt(2), (a - b) / np.sqrt(2)
    return out


def wavelet_subspace(kept):
    """Return the map from the wavelet coefficients marked ``kept`` to a raveled image."""

    def synthesize(values):
        coefficients = np.zeros(kept.shape)
        coefficients[kept] = values.ravel()
        return haar(coefficients, inverse=True).ravel()

    def analyze(image):
        return haar(image.reshape(kept.shape))[kept]

    return LinearOperator((kept.size, kept.sum()), synthesize, analyze, dtype=float)


def window_subspace(side, width):
    """Return the map from a square window around the origin to a raveled image."""
    near = np.arange(width) - width // 2
    cells = (near[:, None] % side * side + near % side).ravel()
    return scipy.sparse.eye_array(side**2, format="csc")[:, cells]


side, width = (64, 5) if "--quick" in sys.argv else (128, 9)
coefficients = haar(skimage.transform.resize(skimage.data.camera(), (side, side)))
kept = abs(coefficients) > np.quantile(abs(coefficients), 0.92)
B, C = window_subspace(side, width), wavelet_subspace(kept)
image = (C @ coefficients[kept]).reshape(side, side)

along = np.linspace(0, 1, 200)  # The path of a shaking camera.
blur = np.histogram2d(along + 0.3 * np.sin(7 * along), along**1.5, width)[0] / len(along)
spectrum = np.fft.fft2((B @ blur.ravel()).reshape(side, side)) * np.fft.fft2(image)
blurred = np.fft.ifft2(spectrum).real

result = rgn.RiemannianGaussNewton().run(rgn.BlindDeconvolution(B, C, blurred))
u, s, vt = result.point
found_blur = u.reshape(blur.shape) / u.sum()  # A blur sums to one, which fixes the scale.
found_image = (C @ vt[0]).reshape(side, side) * s[0] * u.sum()
error = np.linalg.norm(found_image - image) / np.linalg.norm(image)
print(f"Relative error, given the image's {kept.sum()} Haar wavelets: {error:.1e}")

images = {"blurred": blurred, "recovered image": found_image, "recovered blur": found_blur}
figure, axes = plt.subplots(1, 3, figsize=(10, 3.9), layout="constrained")
figure.suptitle("Assumes that the image lies in a known wavelet subspace")
for panel, (title, picture) in zip(axes, images.items(), strict=True):
    panel.imshow(picture, "gray")
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("deblurring.png")
