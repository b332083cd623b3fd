"""Monte Carlo estimates for any model. Nothing here may import the exact solvers."""
