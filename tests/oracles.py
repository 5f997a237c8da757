"""The paper's algorithms in dense NumPy, one iteration each, with nothing of the package."""

import numpy as np
from scipy.linalg import null_space


def _update(u, v, covariates, y):
    """Solve the sketched least squares and form the next matrix (lines 4 to 7)."""
    (p1, r), u_perp, v_perp = u.shape, null_space(u.T), null_space(v.T)
    solution = np.linalg.lstsq(covariates(u, u_perp, v, v_perp), y, rcond=1e-11)[0]
    b, d1, d2t = np.split(solution, [r * r, p1 * r])
    b, d1, d2 = b.reshape(r, r), d1.reshape(-1, r), d2t.reshape(r, -1).T
    return (u @ b + u_perp @ d1) @ np.linalg.pinv(b) @ (v @ b.T + v_perp @ d2).T


def _singular_vectors(x, rank):
    u, _, vt = np.linalg.svd(x)
    return u[:, :rank], vt[:rank].T


def algorithm_1(stack, y, x, rank):
    def covariates(u, u_perp, v, v_perp):
        pairs = (u, v), (u_perp, v), (u, v_perp)
        return [np.concatenate([(a.T @ each @ b).ravel() for a, b in pairs]) for each in stack]

    return _update(*_singular_vectors(x, rank), covariates, y)


def completion(data, x, rank):
    rows, columns = np.nonzero(~np.isnan(data))

    def covariates(u, u_perp, v, v_perp):
        pairs = (u, v), (u_perp, v), (u, v_perp)
        return [
            np.concatenate([np.kron(a[i], b[j]) for a, b in pairs])
            for i, j in zip(rows, columns, strict=True)
        ]

    return _update(*_singular_vectors(x, rank), covariates, data[rows, columns])


def robust_pca(data, x, rank, fraction):
    size = abs(data - x)
    by_row, by_column = (np.nanquantile(size, 1 - fraction, axis, keepdims=True) for axis in (1, 0))
    return completion(np.where((size > by_row) & (size > by_column), np.nan, data), x, rank)


def phase_retrieval(matrix, y, x):
    u = np.linalg.eigh(x)[1][:, -1:]
    u_perp = null_space(u.T)
    a1, a2 = (matrix @ u) ** 2, (matrix @ u_perp) * (matrix @ u)
    b, *d = np.linalg.lstsq(np.hstack([a1, 2 * a2]), y, rcond=None)[0]
    side = (u_perp @ d)[:, None] @ u.T
    values, vectors = np.linalg.eigh(b * u @ u.T + side + side.T)
    return values[-1] * np.outer(vectors[:, -1], vectors[:, -1])


def soft_impute(data, regularization, iterations=5000):
    """Minimise the convex nuclear-norm problem by proximal gradient."""
    x = np.zeros(data.shape)
    for _ in range(iterations):
        u, s, vt = np.linalg.svd(np.where(np.isnan(data), x, data), full_matrices=False)
        x = (u * np.maximum(s - regularization, 0)) @ vt
    return x
