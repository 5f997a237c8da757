"""A Riemannian Gauss-Newton optimizer for Pymanopt, and the problems it solves best."""

import importlib
from typing import TYPE_CHECKING, Any

from .comparison import Comparison, compare
from .metrics import relative_error
from .operators.base import Operator
from .operators.diffraction import CodedDiffraction
from .optimizer.gauss_newton import RiemannianGaussNewton
from .optimizer.result import Iterate, Result, Status
from .problems.base import UnderdeterminedWarning
from .problems.completion import MatrixCompletion
from .problems.least_squares import LowRankLeastSquares
from .problems.nonlinear import NonlinearLeastSquares
from .problems.phase_retrieval import PhaseRetrieval
from .problems.regression import BlindDeconvolution, RankOneProjections, TraceRegression
from .problems.robust_pca import RobustPCA
from .problems.selection import select_rank

if TYPE_CHECKING:
    from . import baselines, datasets, imputer  # noqa: F401

__version__ = "0.1.0"

__all__ = [
    "BlindDeconvolution",
    "CodedDiffraction",
    "Comparison",
    "Iterate",
    "LowRankLeastSquares",
    "MatrixCompletion",
    "NonlinearLeastSquares",
    "Operator",
    "PhaseRetrieval",
    "RankOneProjections",
    "Result",
    "RiemannianGaussNewton",
    "RobustPCA",
    "Status",
    "TraceRegression",
    "UnderdeterminedWarning",
    "compare",
    "relative_error",
    "select_rank",
]


def __getattr__(name: str) -> Any:
    """Load these modules on first use: the imputer brings in scikit-learn."""
    if name in ("baselines", "datasets", "imputer"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
