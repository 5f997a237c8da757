"""Local models: of an operator, of a plain cost, of a residual."""
