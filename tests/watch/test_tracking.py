import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from etas_jax._operations.watch.tracking import match
from tests.watch.rig import ORIGIN


@given(st.integers(0, 2**32), st.sampled_from(["kept", "renamed", "none", "row numbers"]))
def test_every_event_is_found_again_after_revisions_deletions_and_arrivals(seed, ids):
    random = np.random.default_rng(seed)
    truth = pd.DataFrame(
        {
            "time": ORIGIN + pd.to_timedelta(np.cumsum(random.integers(40, 300, 40)), unit="s"),
            "longitude": random.normal(180, 0.2, 40),
            "latitude": random.normal(-30, 0.2, 40),
            "magnitude": random.uniform(3, 7, 40),
        }
    )
    known, listed = truth[random.random(40) < 0.8], truth[random.random(40) < 0.8].copy()
    revised = (random.random(len(listed)) < 0.5) & (ids != "row numbers")
    listed["time"] += pd.to_timedelta(random.integers(-8, 9, len(listed)) * revised, unit="s")
    listed["latitude"] += random.normal(0, 0.1, len(listed)) * revised
    listed["magnitude"] += random.uniform(-0.7, 0.7, len(listed))

    def named(events, prefix):
        numbers = range(len(events)) if ids == "row numbers" else events.index
        names = [None if ids == "none" else f"{prefix}{number}" for number in numbers]
        return events.assign(event_id=pd.Series(names, events.index, dtype=object))

    prefix = "" if ids == "row numbers" else "a"
    partner = match(named(known, prefix), named(listed, "b" if ids == "renamed" else prefix), np.ones(len(known), bool))
    assert partner.tolist() == known.index.get_indexer(listed.index).tolist()
