"""The methods that the paper compares with, as Pymanopt optimizers.

They are written to be read and compared, and have none of the safeguards of
:class:`~pymanopt_rgn.RiemannianGaussNewton`. Each takes Pymanopt's stopping and reporting
options, starts from ``problem.spectral_point()``, and by default stops once its point no
longer moves.
"""

from .first_order import FactoredGradientDescent, SingularValueProjection
from .least_squares import R2RILS, AlternatingMinimization
from .nuclear_norm import NuclearNormMinimization
from .wirtinger import TruncatedWirtingerFlow, WirtingerFlow

__all__ = [
    "AlternatingMinimization",
    "FactoredGradientDescent",
    "NuclearNormMinimization",
    "R2RILS",
    "SingularValueProjection",
    "TruncatedWirtingerFlow",
    "WirtingerFlow",
]
