"""Reading, fetching and writing catalogues."""

from etas_jax._catalog.read import read_catalog

__all__ = ["read_catalog"]
