"""What every benchmark needs: the real catalogues, a place for results, and the hardware's name."""

import os
import platform
from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).parent / "out"


def shared() -> Path:
    folder = Path(os.environ.get("ETAS_JAX_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        print("Skipped: this needs the real catalogues. Set ETAS_JAX_DATA to the folder that holds data/.")
        raise SystemExit(0)
    return folder


def hardware() -> str:
    import jax

    devices = jax.devices()
    return (
        f"{os.cpu_count()} cores ({platform.machine()}), {len(devices)} {devices[0].device_kind} device(s), "
        f"Python {platform.python_version()}, JAX {jax.__version__}"
    )


def result_path(name: str) -> Path:
    RESULTS.mkdir(exist_ok=True)
    return RESULTS / name


def report(name: str, table: pd.DataFrame) -> None:
    """Print a table with the hardware it was measured on, and keep it as CSV."""
    table.to_csv(result_path(f"{name}.csv"), index=False)
    print(f"\n{name}: {hardware()}\n{table.to_string(index=False, float_format='{:.4g}'.format)}", flush=True)
