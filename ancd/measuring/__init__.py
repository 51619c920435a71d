"""Probing a rig, and the verdicts on it."""
