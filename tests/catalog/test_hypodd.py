"""hypoDD's phase files and lists of events, written with the formats of its program ph2dt."""

import numpy as np
import pandas as pd
import pytest

from etas_jax import InputError

PHASES = "AAA      4.871   1.0   P\nBB.CC    7.043  -0.5   S\n"
EVENT = "{t:%Y%m%d}  {clock:8d}  {y:8.4f}  {x:9.4f}  {z:9.3f}  {m:5.2f}    0.15    0.51   0.02 {n:10d}\n"
PHASE_EVENT = "# {t.year} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2} {s:5.2f} {y} {x} {z} {m} 0.1 0.5 0.02 {n}\n"
FORMATS = {
    "phases": ("", PHASE_EVENT + PHASES),
    "phases below a comment": ("# YR MO DY HR MN SC LAT LON DEP MAG EH EZ RMS ID\n", PHASE_EVENT + PHASES),
    "events without their phases": ("", PHASE_EVENT),
    "event.dat": ("", EVENT),
    "event.dat below a header": ("DATE TIME LAT LON DEP MAG EH EZ RMS ID\n", EVENT),
    "event.dat with a flag": ("", EVENT.replace("\n", " 0\n")),
}


def written(seconds, row):
    times = pd.Timestamp("2019-06-03", tz="UTC") + pd.to_timedelta(np.round(1000 * np.array(seconds)), "ms")
    events = [
        {"t": t, "x": 13.25, "y": 42.5 + n / 16, "m": n / 4 - 0.5, "z": 8.5, "n": n + 1} for n, t in enumerate(times)
    ]
    clocks = [{"clock": int(f"{t:%H%M%S%f}"[:8]), "s": t.second + t.microsecond / 1e6} for t in times]
    text = "".join(row.format(**event, **clock) for event, clock in zip(events, clocks, strict=True))
    return text, [[e["t"], e["x"], e["y"], e["m"], e["z"], str(e["n"])] for e in events]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FORMATS)
def test_no_flags_are_needed(read, name):
    header, row = FORMATS[name]
    anytime = np.sort(np.random.default_rng(0).integers(0, 10**8, 20)) / 100
    for seconds in (anytime, [0.07, 5.2, 754.31], [80_000.5]):
        text, events = written(seconds, row)
        assert read(header + text, keep="fillers").to_numpy().tolist() == events


def test_a_clock_of_six_digits_has_no_hundredths(read):
    text, events = written([3725, 80_000], "{t:%Y%m%d %H%M%S} {y} 113.25 {z} 3.{n} 0.1 0.5 0.02 {n}\n")
    assert read(text).time.tolist() == [event[0] for event in events]


def test_no_event_passes_for_a_phase_or_a_comment(read):
    text, events = written([10, 20, 30], PHASE_EVENT + PHASES)
    assert len(read(text.replace("S\n# ", "S\n", 1), keep="fillers")) == len(events)
    with pytest.raises(InputError, match="line 4: .*13 fields"):
        read(text.replace(" 42.5625", ""))


def test_a_table_s_row_that_is_commented_out_is_no_event(read):
    text, _ = written([10, 20, 30], PHASE_EVENT.replace("{x}", "113.25").replace("{m}", "3.{n}"))
    assert read("yr mo dy hr mi sec lat lon depth mag eh ez rms id\n" + text.replace("# ", "", 2)).shape[0] == 2
