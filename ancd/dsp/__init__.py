"""Filters, spectra, resampling and least-squares solvers."""
