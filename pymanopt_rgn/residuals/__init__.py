"""Nonlinear least squares: users' own residuals, on any manifold."""
