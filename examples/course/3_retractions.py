# %% [markdown]
# # 3. Two ways back to the manifold
#
# A point plus a tangent vector has rank up to $2r$. A *retraction* brings it back to rank $r$.
# With $B = S + M$, the sum is
#
# $$\begin{pmatrix} B & D_2^T \\ D_1 & 0 \end{pmatrix}.$$
#
# The *SVD retraction* takes the nearest matrix of rank $r$, and so changes all four blocks. The
# *orthographic retraction* changes only the zero corner, to $D_1 B^{-1} D_2^T$. It moves at right
# angles to the tangent space, so the step that we solved for is kept exactly.

# %%
import matplotlib.pyplot as plt
import numpy as np

from pymanopt_rgn import datasets
from pymanopt_rgn.geometry import TangentSpace


def dense(point):
    u, s, vt = point
    return (u * s) @ vt


point = datasets.low_rank_matrix(10, rank=2, condition=3)
space = TangentSpace(point)
direction = np.random.default_rng(0).standard_normal(space.dimension)
direction /= np.linalg.norm(direction)

for method in ("orthographic", "svd"):
    moved = dense(space.retract(0.5 * direction, method)) - dense(point)
    lost = np.linalg.norm(space.project(moved, np.eye(10)) - 0.5 * direction)
    print(f"{method}: the tangent part of the move differs from the step by {lost:.0e}")

# %% [markdown]
# For a step of length $t$, both correct it by about $t^2$, and they differ from each other only by
# $t^3$. Near a solution it cannot matter which one we use. Far away it can: $B$ may pass through a
# singular matrix, and then the orthographic retraction flies off. This package's default watches
# for that, and takes the SVD there.


# %%
def corrections(step):
    """Return how far each retraction moves the sum, and how far apart they end."""
    left, right = space.factors(step)
    total = dense(point) + left @ right.T
    first, second = (dense(space.retract(step, method)) for method in ("orthographic", "svd"))
    return [np.linalg.norm(each) for each in (first - total, second - total, first - second)]


shrinking = direction.copy()
space.blocks(shrinking)[0][:] = np.diag([0, -1.0])  # This takes the second singular value to zero.

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
short, long = np.logspace(-4, 0, 30), np.linspace(0.05, 2, 200)
labels = ["orthographic correction", "SVD correction", "their difference"]
for style, curve, label in zip(
    ("-", "--", ":"), np.transpose([corrections(t * direction) for t in short]), labels, strict=True
):
    axes[0].loglog(short, curve, style, label=label)
axes[1].semilogy(long, [corrections(t * shrinking)[:2] for t in long])
axes[0].set(title="short steps", xlabel="t")
axes[1].set(title="a step through a singular B", xlabel="t")
axes[0].legend()
figure.savefig("lesson_3.png")

# %% [markdown]
# ## Exercise
#
# Show that $\begin{pmatrix} B & D_2^T \\ D_1 & D_1 B^{-1} D_2^T \end{pmatrix}$ has rank $r$, by
# writing it as a product of two thin matrices. Check your product against `space.retract`.
