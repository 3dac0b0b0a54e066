"""Regions, grids and checked catalogues."""
