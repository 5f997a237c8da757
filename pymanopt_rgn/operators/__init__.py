"""Measurement maps, and their restriction to a tangent space."""
