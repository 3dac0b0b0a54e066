"""Errors, files, times and the sphere: what every layer needs."""
