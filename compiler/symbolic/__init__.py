"""The model in sympy: kernels and renewal equations. Imported only on demand, since sympy is slow to load."""
