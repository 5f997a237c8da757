"""A Riemannian Gauss-Newton optimizer for Pymanopt, and the problems it solves best.

Each name loads its module on first use, so that a program pays only for what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import baselines, datasets, geometry, imputer  # noqa: F401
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

_SUBMODULES = "baselines", "datasets", "geometry", "imputer"
_HOMES = {
    "comparison": ("Comparison", "compare"),
    "metrics": ("relative_error",),
    "operators.base": ("Operator",),
    "operators.diffraction": ("CodedDiffraction",),
    "optimizer.gauss_newton": ("RiemannianGaussNewton",),
    "optimizer.result": ("Iterate", "Result", "Status"),
    "problems.base": ("UnderdeterminedWarning",),
    "problems.completion": ("MatrixCompletion",),
    "problems.least_squares": ("LowRankLeastSquares",),
    "problems.nonlinear": ("NonlinearLeastSquares",),
    "problems.phase_retrieval": ("PhaseRetrieval",),
    "problems.regression": ("BlindDeconvolution", "RankOneProjections", "TraceRegression"),
    "problems.robust_pca": ("RobustPCA",),
    "problems.selection": ("select_rank",),
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__", "baselines", "datasets", "geometry"])
