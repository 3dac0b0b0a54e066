"""What the simulators pass around: sources that may still have aftershocks, and the events made so far."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

BACKGROUND = -1


class Parents(NamedTuple):
    """Sources, the `chosen` ones first.

    A source has `expected` candidate aftershocks in the `length` days from its `time` (or from the start, if that is
    later), of which the earliest share `spent` has been drawn. One that is `chosen` has exactly that one. `row` is
    its row in the table of draws. `name` is its number among the events made, or BACKGROUND, or -2 - k for the past's
    k-th source. A background event is the aftershock of a source with no length and no width.
    """

    catalog: np.ndarray
    name: np.ndarray
    row: np.ndarray
    time: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    width: np.ndarray
    length: np.ndarray
    expected: np.ndarray
    spent: np.ndarray
    chosen: np.ndarray


class SimulatedEvents(NamedTuple):
    catalog: np.ndarray
    time: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    magnitude: np.ndarray
    weight: np.ndarray
    name: np.ndarray
    parent: np.ndarray


class Batch(NamedTuple):
    """Catalogues that are simulated together, numbered from 0: each one's row in the table of draws, the time up to
    which `parents` account for it, its expected size, and the share of its events that are `single` (see `aggregate`).
    """

    parents: Parents
    row: np.ndarray
    whole_until: np.ndarray
    size: np.ndarray
    single: np.ndarray


Record = TypeVar("Record", Parents, SimulatedEvents)


def take(record: Record, index: np.ndarray | slice) -> Record:
    return type(record)(*(column[index] for column in record))


def join(records: Sequence[Record]) -> Record:
    if len(records) == 1:
        return records[0]
    return type(records[0])(*(np.concatenate(columns) for columns in zip(*records, strict=True)))
