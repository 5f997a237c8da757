"""Tucker tensors, after Luo and Zhang. Read ``problem``, then ``model`` and ``operator``."""
