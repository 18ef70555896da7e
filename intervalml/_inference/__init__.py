"""Standard errors, tests and confidence limits."""
