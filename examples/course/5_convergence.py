# %% [markdown]
# # 5. Quadratic convergence, noise, and Newton's method
#
# If the error is $e$, the truth lies within about $e^2$ of the tangent space (lesson 1). Least
# squares on that space finds it to that accuracy. So the number of correct digits doubles.

# %%
import matplotlib.pyplot as plt
import numpy as np

import pymanopt_rgn as rgn
from pymanopt_rgn.geometry import TangentSpace


def gradient_norms(problem, globalization, start=None):
    options = {"min_gradient_norm": 1e-10, "verbosity": 0, "log_verbosity": 1}
    optimizer = rgn.RiemannianGaussNewton(globalization, **options)
    return optimizer.run(problem, start).log["iterations"]["gradient_norm"]


figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained", sharey=True)
for noise in (0, 1e-3, 1e-1, 1):
    problem = rgn.datasets.trace_regression(20, rank=2, n=300, noise=noise).problem()
    axes[0].semilogy(gradient_norms(problem, "none"), "o-", ms=3, label=f"noise {noise:g}")

# %% [markdown]
# With noise the curves bend into straight lines: convergence becomes linear. The Riemannian
# Hessian is the Gauss-Newton operator plus a term for the manifold's curvature, of about the size
# residual / smallest singular value. Gauss-Newton drops that term, which is free only if the
# residual vanishes. Newton's method keeps it:


# %%
def newton(problem, point, iterations):
    """Yield the gradient norms of Newton's method."""
    for _ in range(iterations):
        space = TangentSpace(point)
        gradient = space.to_coordinates(problem.riemannian_gradient(point))
        yield np.linalg.norm(gradient)
        basis = [space.to_vector(unit) for unit in np.eye(space.dimension)]
        hessian = [space.to_coordinates(problem.riemannian_hessian(point, v)) for v in basis]
        point = space.retract(np.linalg.solve(hessian, -gradient))


problem = rgn.datasets.trace_regression(20, rank=2, n=300, noise=3).problem()
near = rgn.RiemannianGaussNewton("none", max_iterations=3, verbosity=0).run(problem).point
curves = {
    "Gauss-Newton": gradient_norms(problem, "none", near),
    "Newton": list(newton(problem, near, 5)),
    '"auto"': gradient_norms(problem, "auto", near),
}
for label, norms in curves.items():
    axes[1].semilogy(norms, "o-", ms=3, label=label)
    print(f"{label}: {len(norms) - 1} iterations to a gradient norm of {norms[-1]:.0e}")
axes[0].set(title="Gauss-Newton", xlabel="iteration", ylabel="gradient norm")
axes[1].set(title="noise 3, from a nearby start", xlabel="iteration")
for panel in axes:
    panel.legend()
figure.savefig("lesson_5.png")

# %% [markdown]
# The default, `"auto"`, begins as Gauss-Newton and adds the curvature once progress is slow.
#
# ## Exercise
#
# Start Newton's method from `problem.manifold.random_point()`, and print the smallest eigenvalue
# of its Hessian. Why can the Gauss-Newton operator never have that fault?
