"""Intervals, balls, Chebyshev series, monomial tables, and the array back end."""
