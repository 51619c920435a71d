"""Acoustic paths, the simulated duct and its noises."""
