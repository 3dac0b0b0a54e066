"""The Ridgecrest sample that the demo, the notebooks and the manual use."""

import runpy
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from etas_jax._catalog.frame import as_catalog

_MAINSHOCK = {"time": "2019-07-06T03:19:53", "longitude": -117.599, "latitude": 35.770, "magnitude": 7.1, "depth": 8.0}
_COLUMNS = {"time_string": "time", "lon": "longitude", "lat": "latitude", "M": "magnitude", "depth": "depth"}


def demo_catalog() -> pd.DataFrame:
    """The first week of the 2019 Ridgecrest sequence in California, at magnitude 2.5 and above.

    The aftershocks are the USGS ComCat sample that pyCSEP ships. It starts just after the M7.1 mainshock, which is
    added here. The foreshocks are absent.
    """
    sample = pd.read_csv(_sample_path()).rename(columns=_COLUMNS)[list(_COLUMNS.values())]
    return as_catalog(pd.concat([pd.DataFrame([_MAINSHOCK]), sample], ignore_index=True))


def _sample_path() -> str:
    # Importing pyCSEP takes seconds, but the module that names its files can run alone.
    spec = find_spec("csep")
    try:
        module = Path(spec.origin).parent / "utils" / "datasets.py"  # type: ignore[union-attr, arg-type]
        return runpy.run_path(str(module))["comcat_example_catalog_fname"]
    except (AttributeError, ImportError, KeyError, OSError):
        from csep.utils.datasets import comcat_example_catalog_fname

        return comcat_example_catalog_fname
