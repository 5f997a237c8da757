# %% [markdown]
# # 4. Gauss-Newton is sketched least squares
#
# We observe $y_i = \langle A_i, X \rangle$ and want the matrix $X$ of rank $r$. Over all matrices
# that is least squares with too many unknowns. Over one tangent space it is small:
#
# $$\langle A_i, X \rangle \approx \langle U^T A_i V, B \rangle
#   + \langle U_\perp^T A_i V, D_1 \rangle + \langle U^T A_i V_\perp, D_2^T \rangle.$$
#
# The three projections of $A_i$ are its *sketch*. Solve for $B$, $D_1$ and $D_2$, retract, and
# sketch again at the new point. That is all of RISRO:

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import null_space

import pymanopt_rgn as rgn


def risro(A, y, X, r, iterations):
    """Yield the iterates that follow X."""
    n, p1, p2 = A.shape
    for _ in range(iterations):
        U, _, Vt = np.linalg.svd(X)
        U, V = U[:, :r], Vt[:r].T
        U_perp, V_perp = null_space(U.T), null_space(V.T)

        # Sketch each measurement onto the tangent space.
        blocks = U.T @ A @ V, U_perp.T @ A @ V, U.T @ A @ V_perp
        sketch = np.hstack([block.reshape(n, -1) for block in blocks])

        # Solve least squares there.
        solution = np.linalg.lstsq(sketch, y, rcond=None)[0]
        B, D1, D2t = np.split(solution, [r * r, p1 * r])
        B, D1, D2t = B.reshape(r, r), D1.reshape(p1 - r, r), D2t.reshape(r, p2 - r)

        # Retract orthographically.
        X = (U @ B + U_perp @ D1) @ np.linalg.inv(B) @ (B @ V.T + D2t @ V_perp.T)
        yield X


# %% [markdown]
# With `globalization="none"` the package takes the very same steps. It only gets them faster.

# %%
dataset = rgn.datasets.trace_regression(30, rank=2, n=400)
A, y, problem = dataset.arguments["A"], dataset.arguments["y"], dataset.problem()
start = problem.spectral_point()
by_hand = [(start[0] * start[1]) @ start[2]]
by_hand += risro(A, y, by_hand[0], r=2, iterations=5)

optimizer = rgn.RiemannianGaussNewton("none", max_iterations=5, verbosity=0, log_verbosity=1)
points = optimizer.run(problem, start).log["iterations"]["point"]
print(f"largest difference: {max(map(rgn.relative_error, points, by_hand)):.0e}")

figure, axes = plt.subplots(figsize=(5, 3.4), layout="constrained")
axes.semilogy([dataset.error(np.linalg.svd(X)) for X in by_hand], "o-", label="by hand")
axes.semilogy([dataset.error(point) for point in points], "x", ms=10, label="the package")
axes.set(xlabel="iteration", ylabel="relative error")
axes.legend()
figure.savefig("lesson_4.png")

# %% [markdown]
# ## Exercise
#
# Leave the third block out of the sketch on even iterations, and the second on odd ones. You have
# written alternating minimization. Plot its error beside these. What did the missing block buy?
