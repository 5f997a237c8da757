"""Remove occlusions from photographs by robust PCA, and save occluded_images.png.

A still scene under changing light is of low rank once each frame is a column. Here the scene
is a real photograph, lit by three lamps of changing strength. In each frame some real faces
pass in front of it, and the sensor adds noise.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
import skimage.transform

import pymanopt_rgn as rgn

side, count = (32, 60) if "--quick" in sys.argv else (128, 60)
rng = np.random.default_rng(0)
scene = skimage.transform.resize(skimage.data.camera(), (side, side))
faces = skimage.data.lfw_subset()[:100, :: 128 // side, :: 128 // side]
down, across = np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j]
clean = np.tensordot(rng.uniform(0.1, 0.7, (count, 3)), [across, 1 - across, down], 1) * scene

frames = clean + 0.005 * rng.standard_normal(clean.shape)
for frame in frames:
    for face in rng.choice(faces, 4):
        top, left = rng.integers(side - len(face), size=2)
        frame[top : top + len(face), left : left + len(face)] = face

problem = rgn.RobustPCA(frames.reshape(count, -1).T, rank=3)
result = rgn.RiemannianGaussNewton(verbosity=1).run(problem)
u, s, vt = result.point
restored = ((u * s) @ vt).T.reshape(frames.shape)
outliers = problem.outlier_mask(result.point).T.reshape(frames.shape)

u, s, vt = np.linalg.svd(frames.reshape(count, -1), full_matrices=False)
plain = ((u[:, :3] * s[:3]) @ vt[:3]).reshape(frames.shape)
error, plain_error = (
    np.linalg.norm(fit - clean) / np.linalg.norm(clean) for fit in (restored, plain)
)
print(f"Relative error: {error:.4f} by robust PCA, {plain_error:.4f} by plain PCA")

columns = {"frame": frames, "plain PCA": plain, "robust PCA": restored, "outliers": outliers}
figure, axes = plt.subplots(3, 4, figsize=(8, 6.2), layout="constrained")
for panels, (title, images) in zip(axes.T, columns.items(), strict=True):
    panels[0].set_title(title)
    for panel, image in zip(panels, images, strict=False):
        panel.imshow(image, "gray", vmin=0, vmax=1)
        panel.set(xticks=[], yticks=[])
figure.savefig("occluded_images.png")
