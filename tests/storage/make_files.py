"""Write the small files that stand for the current format: `python -m tests.storage.make_files`.

Run it once for each new format version. The files of released versions must never be made again.
"""

import json
from pathlib import Path

import etas_jax as ej
from etas_jax._storage.container import FORMAT
from tests import samples

FOLDER = Path(__file__).parent / "files"

if __name__ == "__main__":
    fit = samples.fit_of(ej.ETAS(samples.REGION, mc=3.0), samples.sequence(count=20), draws=8)
    forecast = fit.forecast("6h", simulations=12, seed=5)
    fit.save(FOLDER / f"fit-{FORMAT}.nc")
    forecast.save(FOLDER / f"forecast-{FORMAT}.nc")
    facts = {
        "events": fit.events_used,
        "means": fit.summary()["mean"].to_dict(),
        "counts": forecast.counts().tolist(),
    }
    (FOLDER / f"facts-{FORMAT}.json").write_text(json.dumps(facts, indent=1) + "\n")
