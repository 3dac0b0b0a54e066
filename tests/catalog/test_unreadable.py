"""A few unreadable rows of a long file are left out with a warning, unless one may be a large earthquake."""

import json
from html import unescape

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from etas_jax import EtasWarning, InputError
from etas_jax._catalog import delimited
from etas_jax._catalog.options import Options
from etas_jax._catalog.read import parse
from etas_jax._catalog.values import to_frame
from etas_jax._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
CSV = "time,lat,lon,depth,mag,id,place", "{t:%FT%T}Z,{y},{x},12,{m},ev{n},Sea"
MAINSHOCK = 20


def lines(layout=CSV, count=200, step="7h 1min 1s"):
    """The header, and events of M2.0 to M2.9 around an M6.3. Event n is on line n + 1."""
    times = pd.date_range("2020-01-01 03:04:05", periods=count, freq=step)
    sizes = [6.3 if n == MAINSHOCK else 2 + n % 10 / 10 for n in range(1, count + 1)]
    values = [{"t": t, "n": n + 1, "m": sizes[n], "y": f"42.{n % 89 + 11}", "x": "113.25"} for n, t in enumerate(times)]
    return [layout[0], *(layout[1].format(**row) for row in values)]


def changed(rows, changes):
    return "\n".join(changes[n](row) if n in changes else row for n, row in enumerate(rows)) + "\n"


def without(rows, left_out):
    return "\n".join(row for n, row in enumerate(rows) if n not in left_out)


def field(position, text, separator=","):
    return lambda row: separator.join(text if at == position else old for at, old in enumerate(row.split(separator)))


def unattended(text):
    options = Options(unattended=True)
    return to_frame(parse(text.encode(), "feed", options), options, frozenset())


# The row's magnitude can still be told.
MILD = {
    "time '2020-13-45T00:00:00Z' is not a valid": field(0, "2020-13-45T00:00:00Z"),
    "time '' is not a valid": field(0, ""),
    "latitude 'n0rth' is not a number": field(1, "n0rth"),
    "latitude '' is missing": field(1, ""),
    "latitude '427.1' is beyond": field(1, "427.1"),
    "longitude '500000.0' is beyond": field(2, "500000.0"),
    "8 fields": field(6, "Sea, Italy"),
    "never closed": field(6, '"Sea'),
}
GRAVE = {
    "magnitude 'big' is not a number": field(4, "big"),
    "magnitude '63' is larger": field(4, "63"),
    "2 fields": lambda row: row[:25],
    "13 fields": lambda row: row + row,
    "1 field": lambda row: row.replace(",", ";"),
    "is not an event": lambda row: "a,b,c,d,e,f,g",
}


@pytest.mark.parametrize("cause", MILD)
def test_a_small_event_is_left_out_and_a_large_one_is_refused(read, cause):
    rows = lines()
    with pytest.warns(EtasWarning, match=f"1 row could not be read.* line 51 .*{cause}"):
        catalog = read(changed(rows, {50: MILD[cause]}))
    assert_frame_equal(catalog, read(without(rows, [50])))
    with pytest.raises(InputError, match=f"line 21: .*{cause}.*may be a large earthquake"):
        read(changed(rows, {MAINSHOCK: MILD[cause]}))
    with pytest.raises(InputError, match=f"line 6: .*{cause}"):
        read(changed(lines(count=49), {5: MILD[cause]}))


@pytest.mark.parametrize("cause", GRAVE)
def test_a_row_of_unknown_size_is_left_out_only_when_unattended(read, cause):
    text = changed(lines(), {50: GRAVE[cause]})
    with pytest.raises(InputError, match=f"line 51: .*{cause}.*may be a large earthquake"):
        read(text)
    with pytest.warns(EtasWarning, match="could not be read.*line 51 may be a large earthquake.*too low"):
        frame = unattended(text)
    assert np.flatnonzero(frame.unreadable).tolist() == [49] and np.isnan(frame.magnitude[49])


@pytest.mark.parametrize("mainshock, small, large", [(6.3, 4.9, 5.0), (4.1, 3.0, 3.1)])
def test_what_is_large(read, mainshock, small, large):
    def text(size):
        return changed(lines(), {MAINSHOCK: field(4, str(mainshock)), 50: lambda _: f"?,42.1,113.25,12,{size},ev,Sea"})

    assert len(read(text(small))) == 199
    with pytest.raises(InputError, match="may be a large"):
        read(text(large))


def test_a_stray_line(read):
    assert len(read(changed(lines(), {50: lambda row: f"Error 502: bad gateway\n{row}"}))) == 200
    with pytest.raises(InputError, match="not an event.*may be a large"):
        read(changed(lines(), {50: lambda row: f"An M6.1 is missing here\n{row}"}))


@pytest.mark.parametrize(
    "count, broken, few",
    [(200, range(30, 70, 10), True), (200, range(30, 80, 10), False), (400, range(30, 35), True)]
    + [(400, range(30, 36), False), (6000, range(30, 1040, 10), False)],
)
def test_what_is_few(read, count, broken, few):
    text = changed(lines(count=count), dict.fromkeys(broken, field(0, "?")))
    if few:
        assert len(read(text)) == count - len(broken)
    else:
        with pytest.raises(InputError, match=f"line 31: the time .* .and {len(broken) - 1} more rows.*: correct or"):
            read(text)


def test_a_fault_of_the_whole_table_is_refused_though_few_rows_show_it(read):
    rows = lines(("time,lat,lon,mag", "{t:%FT%T}Z,89.5,{y},{m}"))
    with pytest.raises(InputError, match="swapped"):
        read(changed(rows, {50: field(1, "90.2")}))
    # Only the last two dates are past the twelfth.
    rows = lines(("time,lat,lon,mag", "{t:%d/%m/%Y %T},{y},{x},{m}"), count=287, step="1h")
    with pytest.raises(InputError, match="13/01/2020.*not a valid date"):
        read("\n".join(rows), date_order="mdy")


PARTS = "year,month,day,hour,minute,second,lat,lon,mag", "{t:%Y,%m,%d,%H,%M,%S},{y},{x},{m}"
LAYOUTS = {
    "parts": PARTS,
    "parts with no names": ("", "{t:%Y,%m,%d,%H,%M,%S},{y},{x},{m}"),
    "short years": (PARTS[0], PARTS[1].replace("%Y", "%y")),
    "hhmm": ("date,hhmm,lat,lon,mag", "{t:%F,%H%M},{y},{x},{m}"),
    "a compact date and clock": ("date,time,lat,lon,mag", "{t:%Y%m%d,%H%M},{y},{x},{m}"),
    "six digits": ("yymmdd,hhmmss,lat,lon,mag", "{t:%y%m%d,%H%M%S},{y},{x},{m}"),
    "fractions of a day": ("date,time,lat,lon,mag", "{t:%F},0.{n}1,{y},{x},{m}"),
    "day first": ("date,time,lat,lon,mag", "{t:%d/%m/%Y,%T},{y},{x},{m}"),
    "minutes of arc": ("time,lat,min,lon,min,mag", "{t:%FT%T},42,{y},13,5.5,{m}"),
    "a header of west": ("time,lat,Lon (W),mag", "{t:%FT%T},{y},-{x},{m}"),
    "times of listing": ("time,listed,lat,lon,mag", "{t:%FT%T},{t:%FT%T},{y},{x},{m}"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_damage_to_some_rows_changes_no_other(read, monkeypatch, name):
    rows, rng = lines(LAYOUTS[name]), np.random.default_rng(len(name))
    damages = [lambda row: f"x,{row}", lambda row: f"Server error\n{row}x,1"]
    damages += [field(at, junk) for at in range(rows[1].count(",")) for junk in ("x1", "99999999", "45/45/2020")]
    for damage in damages:
        monkeypatch.setattr(delimited, "LEAST_BYTES", rng.choice([0, 2**30]))
        broken = rng.choice(range(30, 199), 2, replace=False).tolist()
        options = Options(unattended=True)
        frame = to_frame(
            parse(changed(rows, dict.fromkeys(broken, damage)).encode(), "", options), options, frozenset()
        )
        sound = frame[~frame.pop("unreadable")].reset_index(drop=True)
        assert_frame_equal(sound, unattended(without(rows, broken)))
        assert not ((frame.latitude.abs() > 90) | (frame.longitude.abs() > 180)).any()


def test_one_date_in_the_other_order(read):
    rows = lines(LAYOUTS["day first"])
    assert_frame_equal(read(changed(rows, {50: field(0, "01/15/2020")})), read(without(rows, [50])))


def test_a_word_for_a_depth_costs_the_event_only_where_the_row_may_have_slipped(read):
    catalog = read(changed(lines(), {MAINSHOCK: field(3, "shallow")}))
    assert len(catalog) == 200 and catalog.magnitude[catalog.depth.isna()].tolist() == [6.3]
    assert "line 21: the depth 'shallow'" in catalog.attrs["notes"][0]
    rows = lines(("time lat lon mag depth place", "{t:%FT%T} {y} {x} {m} 3.0 Open Sea"))
    with pytest.raises(InputError, match="line 21: the depth 'Open'.*may be a large"):
        read(changed(rows, {MAINSHOCK: field(3, "", " ")}))


def test_an_unattended_reading_keeps_what_is_safe_of_up_to_half_the_rows():
    rows = lines(count=6)
    frame = unattended(changed(rows, {1: field(1, "95"), 2: field(4, "x"), 3: lambda row: row[:25]}))
    assert frame.unreadable.tolist() == [True] * 3 + [False] * 3
    assert frame.time.tolist() == unattended("\n".join(rows)).time.tolist()
    assert frame.event_id[:2].tolist() == ["ev1", "ev2"] and frame.magnitude[0] == 2.1
    assert frame.latitude.isna().tolist() == [True, False, True, False, False, False]
    with pytest.raises(InputError, match="and 3 more rows"):
        unattended(changed(rows, dict.fromkeys(range(1, 5), field(1, "95"))))
    assert unattended(changed(rows[:2], {1: field(0, "?")})).unreadable.tolist() == [True]


def test_an_unattended_reading_of_other_formats(files):
    point = {"properties": {"mag": 3, "time": "2020-01-01T00:00:01Z"}, "geometry": {"coordinates": [1, 2]}}
    frame = unattended(json.dumps({"features": [None, point]}))
    assert frame.unreadable.tolist() == [True, False] and frame.latitude[1] == 2
    frame = unattended((files / "isc_bulletin.isf").read_text().replace("2012/05/13 02:07", "Server error"))
    assert frame.unreadable.tolist() == [False, True] and frame.magnitude[0] == 5.7


@pytest.mark.parametrize("position, part", list(enumerate(["year", "month", "day", "hour", "minute", "second"])))
def test_the_part_of_a_time_that_is_wrong_is_named(read, position, part):
    with pytest.raises(InputError, match=f"line 3: the {part} '99999'"):
        read(changed(lines(PARTS, 3), {2: field(position, "99999")}))


@pytest.mark.parametrize(
    "names, clock, blank, role",
    [
        ("year,month,day,hour,minute,second", "%Y,%m,%d,%H,%M,%S", "{},1,1,,,", "hour"),
        ("date,hour,minute", "%F,%H,%M", "{}-01-01,-,-", "hour"),
        ("date,time", "%F,%T", "{}-01-01,", "time"),
        ("date,hhmm", "%Y%m%d,%H%M", "{}0101,", "time"),
        ("date,hora", "%F,%T", "{}-01-01,", "time"),
    ],
)
def test_a_blank_clock_is_midnight_only_far_from_other_events(read, names, clock, blank, role):
    rows = lines((f"{names},lat,lon,mag", f"{{t:{clock}}},{{y}},{{x}},{{m}}"), 3)
    with pytest.warns(EtasWarning, match="line 5: a blank hour or minute"):
        assert read("\n".join([*rows, f"{blank.format(1871)},1,2,7"])).time[0] == pd.Timestamp("1871-01-01", tz="UTC")
    with pytest.raises(InputError, match=f"line 5: the {role} '-?' is blank"):
        read("\n".join([*rows, f"{blank.format(2020)},1,2,7"]))


def test_the_warning_reaches_the_report(files, tmp_path):
    rows = (files / "zero_removed.csv").read_text().splitlines()[:80]
    (tmp_path / "quakes.csv").write_text(changed(rows, {2: field(1, "?x")}))
    flags = ["--preset", "ebrahimian2022", "--mc", "3", "--sampler", "map", "--simulations", "100", "--duration", "1d"]
    assert main(["forecast", str(tmp_path / "quakes.csv"), "--out", str(tmp_path / "out"), *flags]) == 0
    (told,) = [line for line in json.loads((tmp_path / "out/summary.json").read_text())["warnings"] if "read" in line]
    assert told.startswith("quakes.csv: 1 row could not be read and was left out, at line 3 (the latitude '?x'")
    assert told in unescape((tmp_path / "out/report.html").read_text())
