"""The paper's problem for any linear measurements: its operator, model, losses and start."""
