"""Low-rank least squares with any linear measurement map."""

from typing import Any

from .._types import Array, Point
from ..problem import OwnProblem
from .maps import as_operator
from .model import make_objective
from .penalty import penalty_derivatives
from .source import LowRankSource


class LowRankLeastSquares(OwnProblem):
    """Fit a matrix of given rank to linear measurements ``y ≈ operator(X)``.

    Points are ``(u, s, vt)`` on ``FixedRankEmbedded`` or, if the operator or ``y`` is complex, on
    ``ComplexFixedRankEmbedded``. The cost is half the sum of squared residuals.
    The keyword arguments after ``shape`` are shared by the subclasses.

    Args:
        operator: An :class:`Operator`; or a matrix, sparse matrix, or SciPy or PyLops
            linear operator that acts on ``X.ravel()``.
        y: The n measurements.
        rank: The rank of the fit.
        shape: The shape of ``X``, if the operator acts on ``X.ravel()``.
        weights: How many times each measurement counts.
        loss: ``"linear"``, or the robust ``"huber"``, ``"soft_l1"``, ``"cauchy"`` or
            ``"arctan"``, as in ``scipy.optimize.least_squares``.
        loss_scale: The residual at which a robust loss sets in: SciPy's ``f_scale``.
        regularization: Adds this much times the sum of singular values to the cost.

    Attributes:
        shape: The shape of the matrix.
        rank: The rank of the fit.
    """

    source: LowRankSource

    def __init__(
        self,
        operator: Any,
        y: Any,
        rank: int,
        *,
        shape: tuple[int, int] | None = None,
        weights: Any = None,
        loss: str = "linear",
        loss_scale: float = 1.0,
        regularization: float = 0.0,
    ) -> None:
        options = weights, loss, loss_scale, regularization
        self.adopt(LowRankSource(make_objective(as_operator(operator, shape), y, *options), rank))

    def adopt(self, source: LowRankSource) -> None:
        """Become the problem of a source. A subclass calls this in place of ``__init__``."""
        super().__init__(source)
        self.shape, self.rank = source.shape, source.rank
        source.check_data()

    def cost(self, point: Point) -> float:
        """Return the cost at ``(u, s, vt)``."""
        return self.model_at(point).cost

    def riemannian_gradient(self, point: Point) -> Any:
        """Return the exact Riemannian gradient."""
        model = self.model_at(point)
        return model.space.to_vector(model.gradient + self._penalty(point))

    def riemannian_hessian(self, point: Point, tangent_vector: Any) -> Any:
        """Apply the exact Riemannian Hessian."""
        model = self.model_at(point)
        step = model.space.to_coordinates(tangent_vector)
        return model.space.to_vector(model.hessian(step) + self._penalty(point, step))

    def euclidean_gradient(self, point: Point) -> tuple[Array, Array, Array]:
        """Return the derivatives of the cost in ``u``, ``s`` and ``vt``."""
        (u, s, _), model = point, self.model_at(point)
        z_v, zt_u = model.sketch.adjoint(model.slopes)
        return (
            z_v * s,
            (u.conj() * z_v).sum(axis=0).real + self.source.objective.regularization,
            (zt_u * s).T,
        )

    def _penalty(self, point: Point, step: Array | None = None) -> Array | float:
        weight = self.source.objective.regularization
        return weight * penalty_derivatives(point, step) if weight else 0.0

    def spectral_point(self) -> Point:
        """Return the paper's start: the truncated SVD of ``A*(y)``, scaled to fit ``y``."""
        with self.source.threads():
            return self.source.spectral_start()[0]
