"""Acoustic paths, the simulated duct, noise, filters and spectra."""
