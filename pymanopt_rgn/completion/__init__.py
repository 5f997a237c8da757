"""Matrix completion. Read ``problem``, then ``operator``, ``start`` and ``model``."""
