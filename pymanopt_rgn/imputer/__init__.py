"""A scikit-learn transformer that fills in missing values."""

try:
    from .estimator import LowRankImputer
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("The imputer needs scikit-learn: pip install scikit-learn") from error

__all__ = ["LowRankImputer"]
