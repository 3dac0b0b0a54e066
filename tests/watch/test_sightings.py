import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._data.feed import read_feed
from etas_jax._operations.watch.sightings import sightings
from tests.watch.rig import ORIGIN, after


@pytest.mark.parametrize(("minutes", "least", "most"), [(1, 0.6, 1.0), (25, 0.0, 0.25)])
def test_a_watcher_s_first_sight_of_each_event_teaches_the_feed_s_delay(file, tmp_path, minutes, least, most):
    late = pd.Timedelta(minutes=minutes)
    with file.watcher() as watcher:
        for lag in pd.to_timedelta([30, 50, 120, 240, 360, 720, 1440], unit="min"):
            file.write(lag - late)
            watcher.once(after(lag))
    seen = sightings(file.out).query("time > @ORIGIN")
    assert len(seen) > 40 and seen["absent"].count() >= minutes // 2
    assert (seen["time"] + late).between(seen["absent"].fillna(ORIGIN), seen["listed"]).all()
    learned = ej.learn(file.out, out=tmp_path / "learned", progress=False)
    law = learned.details["delays"].groupby("within")["law"].mean()
    assert least < law["10min"] < most and law["3h"] > 0.8 and len(read_feed(str(learned.feed))) == 1


def test_a_folder_with_no_sightings_says_so(file, tmp_path):
    with pytest.raises(ej.InputError, match="not a watcher's folder"):
        ej.learn(tmp_path, out=tmp_path / "learned")
    file.write("1h")
    with file.watcher() as watcher:
        watcher.replay(after("-1h"), after("1h"))
    with pytest.raises(ej.InputError, match="not as a replay"):
        ej.learn(file.out, out=tmp_path / "learned")
