"""When the rows that cannot be read are left out, and when they stop the reading."""

import numpy as np
import pandas as pd

from etas_jax._catalog.options import Options
from etas_jax._catalog.remarks import warn
from etas_jax._catalog.table import ROWS_PER_FAULT, RawTable, RowFault
from etas_jax._catalog.text import counted

_MOST_ROWS = 100
# A longer run is a gap in the record, such as the first hours of a sequence pasted in another format.
_LONGEST_RUN = 5
_LARGE, _NEAR_LARGEST = 5.0, 1.0


def check_few(table: RawTable, options: Options) -> None:
    """Refuse, by the commonest fault, a table with more unreadable rows than may be left out."""
    rows = np.flatnonzero(table.unreadable())
    if options.unattended:
        few = len(rows) <= max(1, len(table) // 2)
    else:
        gap = (rows[_LONGEST_RUN:] - rows[:-_LONGEST_RUN] == _LONGEST_RUN).any()
        few = len(rows) <= min(len(table) // ROWS_PER_FAULT, _MOST_ROWS) and not gap
    if not few:
        raise table.error(max(table.faults, key=lambda fault: len(fault.rows)))


def with_unreadable_marked(frame: pd.DataFrame, table: RawTable, options: Options) -> pd.DataFrame:
    """The table's frame, with the column `unreadable` and a warning if any rows are to be left out."""
    if not table.faults:
        return frame
    check_few(table, options)
    unreadable = table.unreadable()
    for role in {fault.role for fault in table.faults} - {""}:
        column = role.partition("_")[0] if role.partition("_")[0] in frame else "time"
        frame[column] = frame[column].mask(table.unreadable(role))
    unsure = table.unreadable("magnitude")
    unsure[table.may_have_slipped] = unreadable[table.may_have_slipped]
    frame["magnitude"] = frame["magnitude"].mask(unsure)
    # The greatest magnitude that each row may hold.
    sizes = np.where(unsure, np.inf, frame["magnitude"])
    for fault in table.faults:
        if not fault.role:
            sizes[fault.rows] = fault.greatest_magnitude
    largest = frame["magnitude"][~unreadable].max()
    large = unreadable & (sizes >= np.fmin(_LARGE, largest - _NEAR_LARGEST) - 1e-9)
    if large.any() and not options.unattended:
        fault = _first_fault(table, large)
        raise table.error(fault._replace(remedy=f"it may be a large earthquake, so {fault.remedy}"))

    first, several = _first_fault(table, unreadable), unreadable.sum() > 1
    risk = f"{'none seems' if several else 'it does not seem'} to be a large earthquake"
    if large.any():
        risk = f"{table.place(int(large.argmax()))} may be a large earthquake, and a forecast may then be too low"
    warn(
        f"{table.source}: {counted(unreadable.sum(), 'row')} could not be read and "
        f"{'were left out, the first at' if several else 'was left out, at'} {table.place(first.rows[0])} "
        f"({first.cause(first.rows[0])}); {risk}."
    )
    return frame.assign(unreadable=unreadable)


def _first_fault(table: RawTable, rows: np.ndarray) -> RowFault:
    """What is wrong with the first of the rows marked."""
    row = int(rows.argmax())
    return next(fault for fault in table.faults if row in fault.rows)._replace(rows=[row])
