# %% [markdown]
# # 1. A manifold and its tangent space
#
# A symmetric 2 × 2 matrix has three free numbers, so we can draw it as a point in space:
#
# $$X = \begin{pmatrix} z + x & y \\ y & z - x \end{pmatrix}.$$
#
# It has rank one when its determinant $z^2 - x^2 - y^2$ is zero. That is a double cone, without
# its tip: the tip is the zero matrix, of rank zero. Everywhere else the cone is smooth, and
# looks flat from close by. Such a set is a *manifold*.

# %%
import matplotlib.pyplot as plt
import numpy as np

from pymanopt_rgn.geometry import TangentSpace


def position(matrix):
    """Return the x, y and z of a symmetric matrix."""
    (a, b), (_, c) = matrix
    return np.array([(a - c) / 2, b, (a + c) / 2])


u = np.array([[np.cos(-0.35)], [np.sin(-0.35)]])
X = 1.2 * u @ u.T
space = TangentSpace((u, np.array([1.2]), u.T))  # Pymanopt writes a point as its SVD.

# %% [markdown]
# The *tangent space* at $X = s\,uu^T$ holds the directions in which $X$ can move and keep its
# rank, to first order. They are the matrices $a u^T + u b^T$. `project` gives the part of any
# matrix `left @ right.T` that lies in it.


# %%
def tangent_part(matrix):
    left, right = space.factors(space.project(matrix, np.eye(2)))
    return left @ right.T


Z = np.array([[0.1, 0.4], [0.4, 0.6]])
step = tangent_part(Z)
for t in (1e-1, 1e-2, 1e-3):
    anywhere, tangent = (np.linalg.svd(X + t * each)[1][1] for each in (Z, step))
    print(f"t = {t:g}: off the cone by {anywhere:.0e} along Z, {tangent:.0e} along the tangent")

# %% [markdown]
# Along $Z$ the distance is proportional to $t$. Along the tangent part it is proportional to
# $t^2$. That square is where the speed of Gauss-Newton will come from.

# %%
axes = plt.figure(figsize=(6, 5), layout="constrained").add_subplot(projection="3d")
angle, height = np.meshgrid(np.linspace(0, 2 * np.pi, 41), np.linspace(-1, 1, 11))
axes.plot_wireframe(height * np.cos(angle), height * np.sin(angle), height, color="gray", lw=0.3)

along, across = position(X), position(tangent_part(np.array([[0.0, 1.0], [1.0, 0.0]])))
p, q = np.meshgrid([0.2, 1.7], [-0.5, 0.5])
axes.plot_surface(*(along[:, None, None] * p + across[:, None, None] * q), alpha=0.3)
for matrix, label, color in ((Z, "Z", "C3"), (step, "its tangent part", "C0")):
    axes.quiver(*position(X), *position(matrix), color=color, label=label)
axes.scatter(*position(X), color="black", label="X")
axes.set(xlabel="x", ylabel="y", zlabel="z", title="Symmetric 2 × 2 matrices of rank one")
axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1], zticks=[-1, 0, 1])
axes.view_init(12, -25)
axes.legend()
plt.savefig("lesson_1.png")

# %% [markdown]
# ## Exercise
#
# Replace 1.2 by 0.01, which moves $X$ close to the tip. How small must $t$ now be before the
# distance behaves like $t^2$? Guess how the cone's curvature depends on the singular value, and
# what that means for matrices that are ill-conditioned.
