import pandas as pd
import pytest

from etas_jax import InputError
from etas_jax._base.clock import parse_duration, parse_time


def test_times_and_durations():
    assert parse_time("2019-07-06T05:20+02:00") == parse_time("2019-07-06 03:20") == pd.Timestamp("2019-07-06T03:20Z")
    assert parse_duration("36h") == parse_duration(1.5) == parse_duration(pd.Timedelta(days=1.5)) == pd.Timedelta("36h")


@pytest.mark.parametrize(
    ("parse", "value", "message"),
    [(parse_duration, "-1d", "positive"), (parse_duration, "5m", "30min"), (parse_time, 2019, "not a time")],
)
def test_bad_input_names_the_cause(parse, value, message):
    with pytest.raises(InputError, match=message):
        parse(value)
