"""Questions that take many solutions: sweeps, roots, optima, derivatives, intervals and claims."""
