"""Trace regression, rank-one projections and blind deconvolution."""
