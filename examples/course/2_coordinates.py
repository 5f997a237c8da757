# %% [markdown]
# # 2. Intrinsic coordinates
#
# At $X = U S V^T$ of rank $r$, complete $U$ and $V$ to orthogonal matrices. In those bases a
# tangent vector has a corner of zeros:
#
# $$[U\; U_\perp]^T\, \eta\, [V\; V_\perp]
#   = \begin{pmatrix} M & D_2^T \\ D_1 & 0 \end{pmatrix}.$$
#
# So $(p_1 + p_2 - r)\,r$ numbers describe it, and not $p_1 p_2$. They are its *coordinates*.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import null_space

from pymanopt_rgn import datasets
from pymanopt_rgn.geometry import TangentSpace

u, s, vt = point = datasets.low_rank_matrix((12, 16), rank=3)
space = TangentSpace(point)
print(f"{space.dimension} coordinates for {12 * 16} entries")

coordinates = np.random.default_rng(0).standard_normal(space.dimension)
left, right = space.factors(coordinates)
eta = left @ right.T
print("M, D1 and D2 have the shapes", *(block.shape for block in space.blocks(coordinates)))

# %% [markdown]
# The coordinates are *orthonormal*: their length is the Frobenius norm of the matrix. So least
# squares over tangent vectors is ordinary least squares over a flat vector.

# %%
print(f"lengths: {np.linalg.norm(coordinates):.12f} and {np.linalg.norm(eta):.12f}")
print(f"there and back: off by {abs(space.project(left, right) - coordinates).max():.0e}")

# %% [markdown]
# Here we form $U_\perp$ and $V_\perp$ to see the corner. `TangentSpace` never does: for
# $p = 100\,000$ they would fill 80 GB each. It applies them as Householder reflections.

# %%
turned = np.hstack([u, null_space(u.T)]).T @ eta @ np.hstack([vt.T, null_space(vt)])
figure, axes = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
titles = "a tangent vector", "the same, in the bases of the point"
for panel, matrix, title in zip(axes, (eta, turned), titles, strict=True):
    panel.imshow(matrix, "RdBu", vmin=-2.5, vmax=2.5)
    panel.set(title=title, xticks=[], yticks=[])
for name, place in {"$M$": (1, 1), "$D_1$": (1, 7), "$D_2^T$": (9, 1), "0": (9, 7)}.items():
    axes[1].annotate(name, place, ha="center", va="center", size=14, backgroundcolor="white")
figure.savefig("lesson_2.png")

# %% [markdown]
# ## Exercise
#
# Every tangent vector is also $a V^T + U b^T$, with $(p_1 + p_2)\,r$ numbers in $a$ and $b$. That
# is $r^2$ too many. Find the pairs $(a, b)$ that give the zero matrix. What would they do to a
# least-squares problem in $a$ and $b$?
