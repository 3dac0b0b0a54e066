"""Simulated catalogues, by branching or by thinning."""
