"""Phase retrieval, and covariance sketching."""
