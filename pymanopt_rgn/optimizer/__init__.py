"""The method, for any local model. Read ``loop``, then ``model``."""
