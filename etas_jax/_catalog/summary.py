"""What was understood of a catalogue, in a few lines."""

import numpy as np
import pandas as pd

from etas_jax._base.clock import iso
from etas_jax._catalog.table import Table
from etas_jax._catalog.text import counted, printable


def describe_file(table: Table) -> str:
    columns = ", ".join(
        role if column.name == role else f"{role} = {printable(column.name[:60])}"
        for role, column in sorted(table.columns.items(), key=lambda item: item[1].position)
    )
    return f"{table.source}: {table.kind}, {counted(len(table), 'row')}\n  columns    {columns}"


def describe_events(catalog: pd.DataFrame) -> str:
    lines = [counted(len(catalog), "event")]
    if catalog.empty:
        return lines[0]
    spans = {"time": f"{iso(catalog['time'].min())} to {iso(catalog['time'].max())}"}
    spans["longitude"] = _longitudes(catalog["longitude"].to_numpy())
    for name in ("latitude", "depth", "magnitude", "mc"):
        if name in catalog:
            blank = catalog[name].isna().sum()
            spans[name] = f"{catalog[name].min():g} to {catalog[name].max():g}"
            spans[name] += " km" * (name == "depth") + f" ({blank:,} blank)" * bool(blank)
    largest = catalog.loc[catalog["magnitude"].idxmax()]
    spans["largest"] = (
        f"M{largest['magnitude']:g} at {iso(largest['time'])}, "
        f"longitude {largest['longitude']:g}, latitude {largest['latitude']:g}"
    )
    return "\n".join(lines + [f"  {name:<10} {span}" for name, span in spans.items()])


def _longitudes(values: np.ndarray) -> str:
    """The shortest run of meridians that holds every event."""
    ordered = np.sort(values)
    widest = int(np.argmax(np.diff(ordered, prepend=ordered[-1] - 360)))
    return f"{ordered[widest]:g} to {ordered[widest - 1]:g}{', across 180' if widest else ''}"
