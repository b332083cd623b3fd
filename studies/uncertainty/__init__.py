"""What the priors alone imply for the measures. Read `propagation.py` first."""
