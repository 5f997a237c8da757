from . import datasets
from .optimizer.gauss_newton import RiemannianGaussNewton
from .problems.completion import MatrixCompletion
from .problems.regression import *
from .problems.robust_pca import RobustPCA
