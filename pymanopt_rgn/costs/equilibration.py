"""Units for a Hessian that is too large to form (Ruiz, 2001; Bradley and Murray, 2011).

Products with random signs show the norm of each row. Dividing rows and columns by the roots
of those norms halves their spread in digits, so a few rounds mend any units.
"""

import numpy as np

from .._types import Array, LinearMap

# Two probes show a spread of this size. A smaller one is left to conjugate gradients.
FIRST_PROBES, BADLY_SCALED = 2, 1e3
# Rounds of so many probes then go on down to this spread.
PROBES, WELL_SCALED, MOST_ROUNDS = 8, 10.0, 12


def equilibrate(hessian: LinearMap, share_units: LinearMap, units: Array) -> Array:
    """Return units in which the rows have like norms: the same array, if they have already."""
    rng, probes, spread = np.random.default_rng(0), FIRST_PROBES, BADLY_SCALED
    for _ in range(MOST_ROUNDS):
        signs = rng.uniform(0.5, 1.5, (probes, len(units))) * rng.choice(
            [-1, 1], (probes, len(units))
        )
        norms = share_units(np.mean([abs(units * hessian(units * z)) for z in signs], axis=0))
        known = np.isfinite(norms) & (norms > 0)
        if not known.any() or norms[known].max() < spread * norms[known].min():
            break
        units = units / np.sqrt(np.where(known, norms, norms[known].max()))
        probes, spread = PROBES, WELL_SCALED
    return units
