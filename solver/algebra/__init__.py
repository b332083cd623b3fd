"""Closed forms, by elimination over polynomials."""
