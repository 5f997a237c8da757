"""Robust PCA: completion under a loss that leaves out the outliers."""
