import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._data.feed import read_feed
from etas_jax._operations.watch.sightings import sightings
from tests.watch.rig import ORIGIN, after

LATE = pd.Timedelta(minutes=25)


def test_a_watcher_s_first_sight_of_each_event_teaches_the_feed_s_delay(file, tmp_path):
    looks = [pd.Timedelta(minutes=minutes) for minutes in (30, 50, 120, 240)]
    with file.watcher() as watcher:
        for lag in looks:
            file.write(lag - LATE)
            watcher.once(after(lag))
    seen = sightings(file.out).query("time > @ORIGIN")
    assert len(seen) > 40 and seen["absent"].count() > 20
    assert (seen["time"] + LATE).between(seen["absent"].fillna(ORIGIN), seen["listed"]).all()
    learned = ej.learn(file.out, out=tmp_path / "learned", progress=False)
    law = learned.details["delays"].groupby("within")["law"].mean()
    assert law["10min"] < 0.1 and law["3h"] > 0.8 and len(read_feed(str(learned.feed))) == 1


def test_a_folder_with_no_sightings_says_so(file, tmp_path):
    with pytest.raises(ej.InputError, match="not a watcher's folder"):
        ej.learn(tmp_path, out=tmp_path / "learned")
    file.write("1h")
    with file.watcher() as watcher:
        watcher.replay(after("-1h"), after("1h"))
    with pytest.raises(ej.InputError, match="not as a replay"):
        ej.learn(file.out, out=tmp_path / "learned")
