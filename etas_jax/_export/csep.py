"""The catalogue forecasts and gridded forecasts of CSEP."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from etas_jax._base.errors import InputError, check_number
from etas_jax._base.files import PathLike, atomic_path
from etas_jax._base.progress import progress_bar
from etas_jax._data.grid import Grid
from etas_jax._data.region import Region
from etas_jax._forecast import Forecast

_HEADER = "lon,lat,mag,time_string,depth,catalog_id,event_id\n"
_EVENTS_PER_WRITE = 100_000
_MOST_GRID_ROWS = 50_000_000
_DECIMALS = 5
CELL_DEGREES, BIN_WIDTH = 0.1, 0.1
_DEPTH_KM = 30


def write_catalogs(forecast: Forecast, path: PathLike) -> None:
    forecast = forecast._in_full
    events, bounds = _events(forecast), _catalog_bounds(forecast)
    # Whole catalogues at a time, so that memory stays bounded.
    cuts = np.searchsorted(bounds, np.arange(_EVENTS_PER_WRITE, bounds[-1], _EVENTS_PER_WRITE))
    blocks = np.unique([0, *cuts, forecast.simulations]).tolist()
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="ascii", newline="") as file,
        progress_bar(forecast.simulations, "Writing catalogues", unit="catalogue") as bar,
    ):
        file.write(_HEADER)
        for first, last in zip(blocks, blocks[1:], strict=False):
            block = slice(bounds[first], bounds[last])
            columns = [events[name][block].tolist() for name in ("longitude", "latitude", "magnitude", "depth")]
            times = np.datetime_as_string(events["time"][block], unit="us").tolist()
            rows = [f"{x:.5f},{y:.5f},{m:.5f},{t},{z:.2f}" for x, y, m, z, t in zip(*columns, times, strict=True)]
            offsets = (bounds[first : last + 1] - bounds[first]).tolist()
            for catalog, low, high in zip(range(first, last), offsets, offsets[1:], strict=False):
                lines = "".join(f"{row},{catalog},{number}\n" for number, row in enumerate(rows[low:high]))
                file.write(lines or f",,,,,{catalog},\n")
            bar.update(last - first)


def write_grid(
    forecast: Forecast, path: PathLike, *, cell_degrees: float = CELL_DEGREES, magnitudes: Sequence[float] | None = None
) -> None:
    grid, edges = square_grid(forecast.region, cell_degrees), _magnitude_edges(forecast, magnitudes)
    row, column, west, south = _cells(grid)
    check_rows(len(row), len(edges))
    counts = forecast.rate_map(cell_degrees=grid).to_numpy()[row, column]
    shares = counts / (counts.sum() or 1.0)
    reached = np.array([forecast._expected_count(max(edge, forecast.mc)) for edge in edges])
    in_bin = np.maximum(reached - np.append(reached[1:], 0.0), 0.0)
    tops = [*edges[1:], max(10.0, edges[-1] + BIN_WIDTH)]
    bins = [f"0\t{_deepest(forecast)}\t{low:.10g}\t{high:.10g}" for low, high in zip(edges, tops, strict=True)]
    with atomic_path(path) as temporary, temporary.open("w", encoding="ascii", newline="") as file:
        for x, y, share in zip(west.tolist(), south.tolist(), shares, strict=True):
            cell = "\t".join(f"{round(side, 10) + 0:.13g}" for side in (x, x + cell_degrees, y, y + cell_degrees))
            rates = (share * in_bin).tolist()
            file.writelines(f"{cell}\t{label}\t{rate:.7e}\t1\n" for label, rate in zip(bins, rates, strict=True))


def to_csep(
    forecast: Forecast, *, cell_degrees: float = CELL_DEGREES, magnitudes: Sequence[float] | None = None
) -> Any:
    """A pyCSEP `CatalogForecast` whose region has square cells and magnitude bins with the given lower edges."""
    from csep.core.catalogs import CSEPCatalog
    from csep.core.forecasts import CatalogForecast
    from csep.core.regions import CartesianGrid2D

    origins = np.column_stack(_cells(square_grid(forecast.region, cell_degrees))[2:])
    edges = _magnitude_edges(forecast, magnitudes)
    region = CartesianGrid2D.from_origins(origins, dh=cell_degrees, magnitudes=edges, name="etas-jax")
    forecast = forecast._in_full
    events, bounds = _events(forecast), _catalog_bounds(forecast)

    # pyCSEP spends 300 bytes on an event, so catalogues are built one at a time.
    def catalogs(region: Any, name: str, **_: Any) -> Iterator[Any]:
        for number in range(forecast.simulations):
            rows = slice(bounds[number], bounds[number + 1])
            data = np.zeros(rows.stop - rows.start, CSEPCatalog.dtype)
            data["id"], data["origin_time"] = np.arange(len(data)), events["time"][rows].astype("M8[ms]")
            for column in ("longitude", "latitude", "magnitude", "depth"):
                data[column] = events[column][rows]
            data = data[data["magnitude"] >= edges[0]]
            yield CSEPCatalog(data=data, catalog_id=number, region=region, name=name)

    window = {"start_time": forecast.start.to_pydatetime(), "end_time": forecast.end.to_pydatetime()}
    return CatalogForecast(
        name="etas-jax", region=region, n_cat=forecast.simulations, loader=catalogs, store=False, **window
    )


def _events(forecast: Forecast) -> dict[str, np.ndarray]:
    """By catalogue and time. Rounding is downward, as a CSEP cell or bin holds its lower edge but not its upper."""
    frame, scale = forecast._frame(), 10**_DECIMALS
    west, east, south, north = forecast.region.bounds

    def rounded(values: Any, low: float, high: float) -> np.ndarray:
        steps = np.floor(np.asarray(values) * scale + 1e-6)
        return np.clip(steps, np.ceil(low * scale - 1e-6), np.ceil(high * scale - 1e-6) - 1) / scale

    return {
        "time": frame["time"].dt.tz_convert(None).to_numpy("M8[us]"),
        "longitude": _wrapped(rounded(forecast.region.unwrap(frame["longitude"]), west, east)),
        "latitude": rounded(frame["latitude"], south, north),
        "magnitude": rounded(frame["magnitude"], forecast.min_magnitude, np.inf),
        "depth": frame["depth"].to_numpy(),
    }


def _catalog_bounds(forecast: Forecast) -> np.ndarray:
    return np.append(0, np.cumsum(np.bincount(forecast._ensemble.catalog, minlength=forecast.simulations)))


def _wrapped(longitude: np.ndarray) -> np.ndarray:
    return np.round(np.where(longitude >= 180, longitude - 360, longitude), 10)


def square_grid(region: Region, cell_degrees: float) -> Grid:
    size = check_number("cell_degrees, the one size of CSEP's square cells,", cell_degrees, above=0)
    if region.bounds[1] > 180 and abs(180 / size - round(180 / size)) > 1e-6:
        raise InputError(f"Cells of {size:g} degrees do not meet at longitude 180: give a size that divides 180.")
    return Grid(region, size)


def check_rows(cells: int, bins: int) -> None:
    if cells * bins > _MOST_GRID_ROWS:
        raise InputError(f"The CSEP grid would have {cells * bins:,} rows: enlarge its cells.")


def _cells(grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The row, column, west and south of each cell that meets the region, with latitude varying fastest."""
    row, column = np.nonzero(grid.coverage > 0)
    west, south = _wrapped(grid.longitude_edges[column]), grid.latitude_edges[row]
    order = np.lexsort((south, west))
    return row[order], column[order], west[order], south[order]


def _magnitude_edges(forecast: Forecast, magnitudes: Sequence[float] | None) -> np.ndarray:
    """By default, bins about 0.1 wide whose edges fall between the catalogue's steps."""
    lowest, step = forecast.min_magnitude, forecast.delta_m
    if magnitudes is None:
        width = step * max(1, round(BIN_WIDTH / step)) if step > 0 else BIN_WIDTH
        count = max(1, int(np.ceil((forecast.max_magnitude - lowest) / width - 1e-6)))
        return np.round(lowest + width * np.arange(count), 10)
    edges = np.array([check_number("A magnitude edge", edge) for edge in np.ravel(magnitudes).tolist()])
    gaps = np.diff(edges)
    if not len(edges) or (gaps <= 0).any() or not np.allclose(gaps, gaps[:1]):
        raise InputError("CSEP's magnitude bins are of one width: give evenly spaced lower edges, smallest first.")
    if edges[0] < min(lowest, forecast.mc) - 1e-6:
        raise InputError(f"The forecast holds no events below magnitude {lowest:g}: start the bins there or above.")
    return edges


def _deepest(forecast: Forecast) -> int:
    """The rates are not divided by depth, so the one depth bin takes in every event fitted."""
    events = None if forecast.fit is None else forecast.fit._problem.events
    known = events is not None and "depth" in events and events["depth"].dtype.kind == "f"
    deepest = np.nanmax([_DEPTH_KM, *events["depth"]]) if known and events is not None else _DEPTH_KM
    return int(10 * np.ceil(deepest / 10))
