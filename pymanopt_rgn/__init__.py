"""A Riemannian Gauss-Newton optimizer for Pymanopt, and the problems it solves best.

Each name loads its module on first use, so that a program pays only for what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import baselines, datasets, geometry, imputer, manifolds
    from .comparison import Comparison, compare
    from .completion.problem import MatrixCompletion
    from .gauss_newton import RiemannianGaussNewton
    from .low_rank.operator import Operator
    from .low_rank.problem import LowRankLeastSquares
    from .metrics import relative_error
    from .optimizer.result import Iterate, Result, Status
    from .phase_retrieval.operator import CodedDiffraction
    from .phase_retrieval.problem import PhaseRetrieval
    from .problem import UnderdeterminedWarning
    from .regression.problem import BlindDeconvolution, RankOneProjections, TraceRegression
    from .residuals.problem import NonlinearLeastSquares
    from .robust_pca.problem import RobustPCA
    from .selection import select_rank
    from .tensors.problem import TensorCompletion, TensorRegression

__version__ = "0.1.0"

_SUBMODULES = "baselines", "datasets", "geometry", "imputer", "manifolds"
_HOMES = {
    "comparison": ("Comparison", "compare"),
    "metrics": ("relative_error",),
    "low_rank.operator": ("Operator",),
    "phase_retrieval.operator": ("CodedDiffraction",),
    "gauss_newton": ("RiemannianGaussNewton",),
    "optimizer.result": ("Iterate", "Result", "Status"),
    "problem": ("UnderdeterminedWarning",),
    "completion.problem": ("MatrixCompletion",),
    "low_rank.problem": ("LowRankLeastSquares",),
    "residuals.problem": ("NonlinearLeastSquares",),
    "phase_retrieval.problem": ("PhaseRetrieval",),
    "regression.problem": ("BlindDeconvolution", "RankOneProjections", "TraceRegression"),
    "robust_pca.problem": ("RobustPCA",),
    "selection": ("select_rank",),
    "tensors.problem": ("TensorCompletion", "TensorRegression"),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__", *_SUBMODULES])
