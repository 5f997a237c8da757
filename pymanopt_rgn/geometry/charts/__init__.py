"""Flat coordinates for the tangent space of any Pymanopt manifold.

A chart maps coordinates to tangent vectors so that the manifold's metric becomes the
Euclidean one. The coordinates may be redundant: on a sphere in R³ there are three, and
the map first projects. Gauss-Newton then never leaves the range of that projection.

A function sees a point as its *arrays*: one for most manifolds, three for a fixed-rank
matrix, and those of all factors for a product.
"""
