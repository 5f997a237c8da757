"""The loop, its globalizations and linear solvers, stopping, and the result."""
