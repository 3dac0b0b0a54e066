"""Reading, fetching and writing catalogues."""

from etas_jax._catalog.fetch import fetch_catalog
from etas_jax._catalog.read import read_catalog
from etas_jax._catalog.write import catalog_csv, write_catalog

__all__ = ["catalog_csv", "fetch_catalog", "read_catalog", "write_catalog"]
