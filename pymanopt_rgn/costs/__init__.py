"""Users' own Pymanopt costs, and their derivatives."""
