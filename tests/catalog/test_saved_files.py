"""A file as people save it gives the same catalogue as a clean one."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from etas_jax import EtasWarning, InputError

EVENTS = [
    (datetime(2019, 7, 6, 3, 19, 53, 40_000), -117.599, 35.77, 7.1, 8.0),
    (datetime(2019, 7, 13, 0, 0, 1), -117.5, 35.625, 3.25, 10.5),
    (datetime(2019, 12, 31, 23, 59, 59, 500_000), -118.0, 36.0, -0.4, -1.2),
]
EXPECTED = pd.DataFrame(EVENTS, columns=["time", "longitude", "latitude", "magnitude", "depth"])
EXPECTED["time"] = EXPECTED["time"].dt.tz_localize("UTC").dt.as_unit("us")
HEADER = "time,longitude,latitude,magnitude,depth"


def table(header=HEADER, row="{t:%Y-%m-%dT%H:%M:%S.%f}Z,{x},{y},{m},{z}"):
    return "\n".join([header, *(row.format(t=t, x=x, y=y, m=m, z=z) for t, x, y, m, z in EVENTS)]) + "\n"


def timed(header, write):
    rows = [f"{write(t)},{x},{y},{m},{z}" for t, x, y, m, z in EVENTS]
    return "\n".join([f"{header},lon,lat,mag,depth", *rows])


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("folder/events.csv", text)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def restyled(book, faults):
    """A workbook with some of its XML replaced."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(buffer, "w") as new:
        parts = {name: old.read(name).decode() for name in old.namelist()}
        for sound, faulty in faults.items():
            assert sound in "".join(parts.values())
            parts = {name: text.replace(sound, faulty) for name, text in parts.items()}
        for name, text in parts.items():
            new.writestr(name, text)
    return buffer.getvalue()


def xml_workbook(names, row):
    header = "".join(f"<Cell><Data ss:Type='String'><B>{name}</B></Data></Cell>" for name in names.split(","))
    events = "".join(f"<Row>{row.format(t=t, x=x, y=y, m=m, z=z)}</Row>" for t, x, y, m, z in EVENTS)
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return (
        f"<?xml version='1.0'?><?mso-application progid='Excel.Sheet'?><Workbook xmlns='{space}' xmlns:ss='{space}'>"
        f"<Worksheet ss:Name='Empty'/><Worksheet ss:Name='Events'><Table><Row ss:Index='3'>{header}</Row>{events}"
        "</Table></Worksheet></Workbook>"
    )


def epoch(time):
    return (time - datetime(1970, 1, 1)).total_seconds()


def decimal_year(time):
    return 2019 + (time - datetime(2019, 1, 1)) / timedelta(days=365)


CLEAN = table()
LINES = CLEAN.splitlines()
EUROPEAN = table("Datum;Uhrzeit;Länge;Breite;Magnitude;Tiefe", "{t:%d-%m-%Y;%H:%M:%S.%f};{x};{y};{m};{z}").replace(
    ".", ","
)
TURKISH = table(
    "Oluş tarihi\tOluş zamanı\tBoylam\tEnlem\tBüyüklük\tDerinlik", "{t:%Y.%m.%d\t%T.%f}\t{x}\t{y}\t{m}\t{z}"
)
ZMAP = "".join(
    "\t".join(map(str, (x, y, f"{decimal_year(t):.4f}", t.month, t.day, m, z, t.hour, t.minute, f"{t:%S.%f}"))) + "\n"
    for t, x, y, m, z in EVENTS
)
RECORDS = [{"time": f"{t.isoformat()}Z", "lon": x, "lat": y, "mag": m, "depth": z} for t, x, y, m, z in EVENTS]
GAPS = xml_workbook(
    "date,time,note,lon,lat,place,town,mag,depth",
    "<Cell><Data ss:Type='DateTime'>{t:%F}T00:00:00.000</Data></Cell>"
    "<Cell><Data ss:Type='DateTime'>1899-12-31T{t:%T.%f}</Data></Cell>"
    "<Cell ss:Index='4'><Data>{x}</Data></Cell><Cell><Comment><Data>9</Data></Comment><Data>{y}</Data></Cell>"
    "<Cell ss:MergeAcross='1'/><Cell><Data>{m}</Data></Cell><Cell><Data>{z}</Data></Cell>",
)
STYLE_FAULTS = {
    '<family val="2"': '<family val="34"',
    'patternType="gray125"': 'patternType="grey"',
    'pivotButton="0"': 'shiny="1"',
    "<outlinePr": '<tabColor rgb="red"/><outlinePr',
    '<pageMargins left="0.75"': '<pageMargins left="0,75"',
    'visibility="visible"': 'visibility="yes"',
    'W3CDTF">': 'W3CDTF">on ',
    "<t>time</t>": '<r><rPr><color rgb="F00"/></rPr><t>time</t></r>',
}
SAVED = {
    "excel 2003": GAPS,
    "excel with faulty styles": restyled(workbook(events=[HEADER.split(","), *EVENTS]), STYLE_FAULTS),
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    **{name: EUROPEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "cp1254": TURKISH.encode("cp1254"),
    "mark and a stray byte": table(HEADER + ",place").replace("\n2", ",\0\n2").encode("utf-8-sig")[:-1] + b",\xe9\n",
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs and spaced names": table(
        "Origin Time\tLon\tLat\tMagnitude Type\tMagnitude\tDepth", "{t}\t{x}\t{y}\tml\t{m}\t{z}"
    ),
    "spaces": table("% time lon lat mag depth (km) place", "{t}  {x} {y} {m}  {z} Searles Valley"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": table(HEADER + ",place", '"{t}","{x}","{y}","{m}","{z}","Trona, ""CA""\nUSA"'),
    "quoted decimal commas": table(row='{t:%FT%T}_{t:%f},"{x}","{y}","{m}","{z}"').replace(".", ",").replace("_", "."),
    "names that say nothing": table("a,b,c,d,e"),
    "no header": CLEAN.partition("\n")[2],
    "capitals": CLEAN.upper(),
    "units": table("Origin time (UTC),Longitude [°E],LAT_deg,Magnitude (Mw),Depth/km"),
    "units below": table(HEADER + "\nUTC,deg,deg,,m", "{t},{x},{y},{m},{z}e3"),
    "metres": table(HEADER + "_m", "{t},{x},{y},{m},{z}e3"),
    "metres unannounced": table(row="{t},{x},{y},{m},{z}e3"),
    "west": table("time,Longitude (W),lat,mag,depth").replace(",-11", ",11"),
    "hemispheres": table(row="{t},{x}°W,{y} N,M{m},{z} km").replace(",-11", ",11"),
    "minus signs": CLEAN.replace(",-", ",−"),
    "0 to 360": CLEAN.replace("-117.599", "242.401").replace("-117.5", "242.5").replace("-118.0", "242"),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "title and footer": f"Events, latitude 35 to 36, longitude -118\n\nsep=,\n{CLEAN}\nMean,-117,35,3,5\n3 events",
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n# a comment\n"),
    "joined downloads": "\n".join(["\ufeff" + LINES[0], LINES[1], "\ufeff" + LINES[0], *LINES[2:]]),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "projected beside degrees": table(HEADER + ",x,y", "{t},{x},{y},{m},{z},1,2"),
    "two columns": timed("Date,Time", lambda t: f"{t:%Y/%m/%d,%T.%f}"),
    "two columns from a spreadsheet": timed("Date,Time", lambda t: f"{t:%F} 00:00:00,{epoch(t) % 86400 / 86400}"),
    "day number and clock": timed("Date,Time", lambda t: f"{(t - datetime(1899, 12, 30)).days},{t:%T.%f}"),
    "compact columns": timed("date,time", lambda t: f"{t:%Y%m%d},{float(f'{t:%H%M%S.%f}')}"),
    "compact": timed("time", lambda t: f"{t:%Y%m%d%H%M%S.%f}"),
    "four columns": timed("year,month,day,time", lambda t: f"{t:%Y,%m,%d,%T.%f}"),
    "date and three columns": timed("date,hour,minute,second", lambda t: f"{t:%F,%H,%M,%S.%f}"),
    "clock under hour": timed("Año,Mes,Día,Hora", lambda t: f"{t:%Y,%m,%d,%T.%f}"),
    "whole time under date": timed("date,year,month,day,hour", lambda t: f"{t},{t:%Y,%m,%d,%H}"),
    "one whole time among pairs": timed("Date,Time", lambda t: f"{t},{t}" if t.day == 13 else f"{t:%m/%d/%Y,%T.%f}"),
    "six columns": timed("Year,Mo,Da,Ho,Mi,Se", lambda t: f"{t:%Y,%m,%d,%H,%M,%S.%f}"),
    "six columns with mm twice": timed("YYYY,MM,DD,HH,MM,SS", lambda t: f"{t:%Y,%m,%d,%H,%M,%S.%f}"),
    "day first": timed("time", lambda t: f"{t:%d/%m/%Y %T.%f}"),
    "month first": timed("time", lambda t: f"{t.month}/{t.day}/{t:%Y %I:%M:%S.%f %p}"),
    "month names": timed("time", lambda t: f"{t:%d-%b-%Y %T.%f}"),
    "words": timed("time", lambda t: f'"{t:%a, %B %d, %Y %T.%f} GMT"'),
    "decimal years": timed("time", decimal_year),
    "decimal years under year": timed("year", decimal_year),
    "epoch seconds": timed("time", epoch),
    "epoch milliseconds": timed("time", lambda t: round(epoch(t) * 1000)),
    "excel days": timed("time", lambda t: epoch(t) / 86400 + 25569),
    "matlab days": timed("time", lambda t: epoch(t) / 86400 + 719529),
    "offsets": timed("time", lambda t: f"{t + timedelta(hours=3.5)}+03:30" if t.day == 6 else t.isoformat()),
    "western offset": timed("time", lambda t: f"{t - timedelta(hours=3.5)} -0330"),
    "offset in the header": timed("Time (UTC+9)", lambda t: t + timedelta(hours=9)),
    "local beside utc": timed("Local time,UTC time", lambda t: f"{t + timedelta(hours=9)},{t}"),
    "zmap": ZMAP,
    "json records": json.dumps(RECORDS),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "geojson with heights": json.dumps(
        {
            "features": [
                {"properties": r, "geometry": {"coordinates": [r["lon"], r["lat"], -r["depth"]]}} for r in RECORDS
            ]
        }
    ),
    "excel": workbook(notes=[["About"]], events=[["A title"], [], HEADER.split(","), *EVENTS, [], ["Total", 3]]),
    "excel with date and time cells": workbook(
        events=[["Date", *HEADER.split(",")], *([t.date(), t.time(), *rest] for t, *rest in EVENTS)]
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAVED)
def test_same_catalogue(read, name):
    assert_frame_equal(read(SAVED[name]), EXPECTED, check_exact=True)


ELAPSED = "".join(
    f"{y} {x} {m} {(t - datetime(2019, 7, 1)) / timedelta(days=1):.13f} {z} 0\n" for t, x, y, m, z in EVENTS
)
ROME = timed("Local time", lambda t: t + timedelta(hours=2 if t.month == 7 else 1))
SHEETS = workbook(old=[HEADER.split(","), EVENTS[0]], new=[HEADER.split(","), *EVENTS])


@pytest.mark.parametrize(
    "content, cause, options",
    [
        (ELAPSED, "no header.*columns=.*origin=", {"columns": "lat,lon,mag,days,depth", "origin": "2019-07-01"}),
        (timed("time(s)", lambda t: epoch(t) - epoch(datetime(2019, 7, 1))), "origin=", {"origin": "2019-07-01"}),
        (table("a,b,c,d,e,f", "{t},{x},{y},{m},{z},{m}"), "could be the magnitude", {"columns": HEADER.split(",")}),
        (table("time,x,y,mag,depth"), "no column for longitude", {"columns": {"longitude": "x", "latitude": "y"}}),
        (
            table("time,lon,lat,ML,Mw,depth", "{t},{x},{y},1,{m},{z}"),
            "'ML', 'Mw'.*columns=",
            {"columns": "magnitude=mw"},
        ),
        (
            table("time,lon,lat,震级,depth,大小", "{t},{x},{y},{m},{z},2.5").encode("gbk"),
            "columns=",
            {"columns": "magnitude=震级", "encoding": "gbk"},
        ),
        (timed("time", lambda t: f"{t:%y/%m/%d %T.%f}"), "line 2.*date_order=", {"date_order": "ymd"}),
        (ROME, "local times.*timezone=", {"timezone": "Europe/Rome"}),
        (timed("time", lambda t: f"{t + timedelta(hours=9)} JST"), "local time.*timezone=", {"timezone": "+09:00"}),
        (SHEETS, "'old', 'new'.*sheet=", {"sheet": "new"}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_the_message_names_the_option_that_settles_it(read, content, cause, options):
    with pytest.raises(InputError, match=cause):
        read(content)
    assert_frame_equal(read(content, **options), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    "sound, damaged, cause",
    [
        (">35.625<", ">x<", r"\(sheet Events\), row 5: the latitude"),
        ("Index='4'", "Index='1'", "not a sound Excel"),
        ("Index='3'", "Index='99999999999'", "not a sound Excel"),
        ("<Workbook", "<!DOCTYPE w [<!ENTITY a 'b'>]><Workbook", "entities"),
        ("</Workbook>", "", "unfinished XML"),
    ],
)
def test_a_damaged_xml_workbook(read, sound, damaged, cause):
    with pytest.raises(InputError, match=cause):
        read(GAPS.replace(sound, damaged))


def test_day_and_month_are_never_guessed(read):
    text = f"{HEADER}\n01/02/2020 10:00,1,2,3,4\n"
    with pytest.raises(InputError, match="day or the month first.*--date-order"):
        read(text)
    assert [read(text, date_order=order).time[0].month for order in ("dmy", "mdy")] == [2, 1]
    with pytest.raises(InputError, match="line 5.*other order"):
        read(text + "13/02/2020 10:00,1,2,3,4\n14/02/2020 10:00,1,2,3,4\n02/15/2020 10:00,1,2,3,4\n")


@pytest.mark.parametrize(
    "written, meant",
    [
        ("2016-12-31T23:59:60.5", "2017-01-01T00:00:00.5"),
        ("1962-12-28T24:00:00", "1962-12-29"),
        ("1979-05-27T15:67:33", "1979-05-27T16:07:33"),
        ("1349-09-09T08:15:00.123456789Z", "1349-09-09T08:15:00.123457"),
        ("01.02.2020 12:30 am", "2020-02-01T00:30"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*calendar")
def test_unusual_clocks(read, written, meant):
    assert read(f"{HEADER}\n{written},1,2,3,4").time[0] == pd.Timestamp(meant, tz="UTC")


@pytest.mark.parametrize("year", [1399, 2563])
def test_other_calendars_warn(read, year):
    with pytest.warns(EtasWarning, match=f"year {year}.*calendar"):
        read(f"{HEADER}\n{year}/05/13 10:00:01,1,2,3,4")


def test_a_written_offset_outranks_the_timezone(read):
    assert_frame_equal(read(CLEAN, timezone="Asia/Tokyo"), EXPECTED)


def test_the_repeated_hour_is_not_guessed(read):
    with pytest.raises(InputError, match="line 2.*repeated"):
        read(f"{HEADER}\n2016-10-30 02:30,1,2,3,4", timezone="Europe/Rome")


def test_dates_without_clocks_warn(read):
    with pytest.warns(EtasWarning, match="no times of day"):
        assert len(read("date,lon,lat,mag\n2020-01-01,1,2,3")) == 1


def test_comcat_milliseconds_near_1970(read):
    feature = {"properties": {"mag": 5, "time": -1500, "updated": 1625683046040}, "geometry": {"coordinates": [1, 2]}}
    assert read(json.dumps({"features": [feature]})).time[0] == pd.Timestamp("1969-12-31T23:59:58.5Z")


@pytest.mark.parametrize("name", ["mc", "mc_current", "Completeness"])
def test_completeness_is_kept(read, name):
    assert read(table(f"{HEADER},{name}", "{t},{x},{y},{m},{z},2")).mc.to_numpy().tolist() == [2.0] * 3


def test_a_coda_magnitude_is_not_completeness(read):
    assert "mc" not in read(table(f"{HEADER},ML,Mc", "{t},{x},{y},{m},{z},2,2"))
