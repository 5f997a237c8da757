# %% [markdown]
# # 6. Why globalization matters
#
# The tangent space is a good model of the manifold only nearby. The plain iteration trusts it all
# the way. With few observations and a weak component, a full step can fit a few entries by making
# the unobserved ones huge. *Globalization* is whatever keeps it safe far from the answer:
#
# - `"armijo"` halves a step until the cost falls.
# - `"trust-region"` limits its length, by how well the model predicted before.
# - `"auto"` damps steps that fail, and looks for a better start if the run struggles.

# %%
import matplotlib.pyplot as plt

import pymanopt_rgn as rgn

dataset = rgn.datasets.matrix_completion(80, rank=3, n=1200, condition=100, seed=1)
optimizers = {
    name: rgn.RiemannianGaussNewton(name, max_iterations=20)
    for name in ("none", "armijo", "trust-region", "auto")
}
comparison = rgn.compare(dataset.problem(), optimizers, truth=dataset.truth)
print(comparison)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for name, trace in comparison.items():
    axes[0].semilogy(trace.iteration, trace.cost, "o-", ms=3, label=name)
    axes[1].semilogy(trace.iteration, trace.error, "o-", ms=3)
axes[0].set(title="what the optimizer sees", xlabel="iteration", ylabel="cost")
axes[1].set(title="what we want", xlabel="iteration", ylabel="relative error")
axes[0].legend()
figure.savefig("lesson_6.png")

# %% [markdown]
# The two textbook methods never raise the cost. But a falling cost promises only a stationary
# point, and the error can grow while the cost falls. The cure for that is a better start: `"auto"`
# lets the problem fit the strong components first, and the weak ones once they stand out.
#
# ## Exercise
#
# Count the successes of each method over twenty seeds. Then raise `n` until `"none"` always
# succeeds. How many observations does that take for each of the 471 degrees of freedom?
