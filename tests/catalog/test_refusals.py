"""Broken, hostile and mistaken input is refused with its cause."""

import gzip
import io
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from etas_jax import EtasWarning, InputError
from etas_jax._catalog import read_catalog, source
from etas_jax._catalog.options import Options
from etas_jax._catalog.read import combine, parse
from etas_jax._catalog.values import to_frame

HEAD = 'A title\n\ntime,lon,lat,mag,place,depth\n2020-01-01T00:00:01,1,2,3,"two\nlines",5\n'
GOOD = '2020-01-03T00:00:01,1,2,3,"a, b",5\n'


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize(
    "row, cause",
    [
        ("2020-02-30T00:00:01,1,2,3,a,5", "not a valid date"),
        ("2020-01-02T25:00:01,1,2,3,a,5", "not a valid date"),
        ("2020-01-02T03:99:01,1,2,3,a,5", "not a valid date"),
        ("now,1,2,3,a,5", "not a valid date"),
        (",1,2,3,a,5", "not a valid date"),
        ("########,1,2,3,a,5", "not a valid date"),
        ("2020-01-02T00:00:01,1_0,2,3,a,5", "not a number"),
        ("2020-01-02T00:00:01,1,2,inf,a,5", "not a number"),
        ("2020-01-02T00:00:01,1,2E,3,a,5", "not a number"),
        ("2020-01-02T00:00:01,1,,3,a,5", "latitude '' is missing"),
        ("2020-01-02T00:00:01,35,-117,3,a,5", "swapped"),
        ("2020-01-02T00:00:01,500000,2,3,a,5", "give degrees"),
        ("2020-01-02T00:00:01,1,2,45,a,5", "larger than any"),
        ("2020-01-02T00:00:01,1,2,3,4,a,5", "7 fields"),
        ("2020-01-02T00:0", "1 field"),
    ],
)
def test_a_broken_row_is_reported_by_line(read, row, cause, last):
    with pytest.raises(InputError, match=f"line 6: .*{cause}"):
        read(f"{HEAD}{row}\n{'' if last else GOOD}")


@pytest.mark.parametrize("row, cause", [("Server error", "not an event"), ('2020-01-02,1,2,3,"a,5', "never closed")])
def test_rows_cannot_vanish_into_another(read, row, cause):
    with pytest.raises(InputError, match=f"line 6: .*{cause}"):
        read(f"{HEAD}{row}\n{GOOD}{GOOD}")


def test_a_spreadsheet_error_is_not_a_comment(read):
    with pytest.raises(InputError, match="line 2: the longitude '#DIV/0!'"):
        read("lon,lat,mag,year,month,day,hour,minute\n#DIV/0!,2,3,2020,1,1,1,1\n1,2,3,2020,1,1,1,1")


def test_a_damaged_first_row_is_not_a_title(read):
    with pytest.raises(InputError, match="line 1: .*not an event"):
        read("x 2 3 ?\n1 2 3 0.6\n", columns="lat,lon,mag,time", origin="2020")


def test_a_blank_between_spaces_cannot_shift_a_row(read):
    with pytest.raises(InputError, match="line 2: .*4 fields"):
        read("time lat lon mag depth\n2020-01-01 01:02:03  1  2     9")


def test_a_short_row_warns(read):
    with pytest.warns(EtasWarning, match="line 6: fewer fields"):
        assert read(HEAD + "2020-01-02T00:00:01,1,2,3").depth.isna().tolist() == [False, True]


def packed_workbook(size):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", b" " * size)
    return buffer.getvalue()


ENTITIES = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(9))
HOSTILE = {
    "entities": lambda: f'<?xml version="1.0"?><!DOCTYPE q [<!ENTITY e0 "ha">{ENTITIES}]><quakeml>&e9;</quakeml>',
    "nested more": lambda: "<quakeml>" + "<a>" * 100_000,
    "nested too": lambda: "[" * 1_000_000,
    "too large": lambda: gzip.compress(b"0" * 2**20) * 2000,
    "is too large": lambda: packed_workbook(2**25 + 1),
    "far too long": lambda: HEAD + "," * 2**20,
    "unfinished archive": lambda: gzip.compress(HEAD.encode())[:-12],
    "unfinished XML": lambda: "<quakeml><eventParameters><event>",
    "unfinished JSON": lambda: '{"features": [{"type"',
    "not a sound Excel": lambda: packed_workbook(10),
    "old-style": lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "binary": lambda: bytes(range(256)),
    "binary or damaged": lambda: HEAD + "\0" * 512 + GOOD,
    "is empty": lambda: "\ufeff \n",
    "no table": lambda: "<!DOCTYPE html><html>Not found</html>",
    "give QuakeML": lambda: "<?xml version='1.0'?><kml/>",
    "not a point": lambda: '{"features": [{"properties": {}, "geometry": {"coordinates": [[1, 2]]}}]}',
    "rounded by a spreadsheet": lambda: "time,lon,lat,mag\n1.56238E+12,1,2,3",
}


@pytest.mark.parametrize("cause", HOSTILE)
def test_unsafe_and_damaged_files(read, cause):
    with pytest.raises(InputError, match=cause):
        read(HOSTILE[cause]())


def test_an_oversized_file_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MOST_BYTES", len(HEAD) - 1)
    (tmp_path / "large").write_text(HEAD)
    with pytest.raises(InputError, match="too large"):
        read_catalog(tmp_path / "large")


@pytest.mark.parametrize(
    "options",
    [
        {"timezone": "Mars/Olympus"},
        {"timezone": "../zone"},
        {"encoding": "hex"},
        {"date_order": "dym"},
        {"keep": "blasts"},
        {"keep": True},
        {"origin": "yesterday"},
        {"columns": 3},
        {"columns": "time,magnitude=mag"},
        {"columns": {"size": "mag"}},
        {"columns": {"magnitude": "Mw"}},
        {"columns": list("abcdefgh")},
    ],
    ids=str,
)
def test_bad_options(read, options):
    with pytest.raises(InputError, match=f"(?i){next(iter(options))}"):
        read(HEAD, **options)


@pytest.mark.parametrize("path", ["no such file", ".", [], None, io.StringIO("a\nb"), "https://example.invalid/a.csv"])
def test_bad_paths(path):
    with pytest.raises(InputError):
        read_catalog(path)


SAMPLES = [
    "Aika,Lev,Pit,Syv,Koko\n2020-05-13 21:04,-8.312,116.421,14.5,3.2\n2020-05-14 03:17,-8.353,116.472,11.2,6.1\n",
    "DATE TIME LAT LON MAG\n(GMT) (S)\n2018 MAR 3 10 16 08.3 39 45.5 S 22 12.6 W 5.8\n",
    "year,doy,hrmn,sec,tz,lat,min,ns,lon,min,ew,mag,t2\n2020,61,0417,1.5,+08:00,1,2.5,S,3,4.5,W,3,2020-02-29T20:17:01Z\n",
    HEAD + GOOD,
    "id;date;time;lat;lon;mag;type;updated\n7;13/01/2020;01:02:03,5;1,5;2;3;eq;2020-02-01\n",
    "7.28 46.29 1990.8 10 19 2.0 3.0 19 4 1.5\n7.46 46.40 1990.8 10 22 2.1 1.0 1 26 2.5\n",
    "time,lon,lat,mag,catalog_id\n1562383193.5,1,2,3,0\n",
    "year month day time lon lat mag\n2020 1 2 031953 1 2 3\n",
    '{"features":[{"id":"a","properties":{"mag":3,"time":1562383193040},"geometry":{"coordinates":[1,2,3]}}]}',
]
EDITS = st.tuples(st.integers(0, 120), st.integers(0, 6), st.text('0129-.,;:"#e \n/[{Z\x1bé٣', max_size=4))


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning", "error::RuntimeWarning")
@settings(max_examples=200)
@given(st.sampled_from(SAMPLES), st.lists(EDITS, min_size=1, max_size=3))
def test_any_damage_gives_a_sound_catalogue_or_a_printable_message(text, edits):
    for position, length, insert in edits:
        position = len(text) - position % (len(text) + 1)
        text = text[:position] + insert + text[position + length :]
    try:
        catalog = combine([to_frame(parse(text.encode(), "file", Options()), Options(), frozenset())], frozenset())
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert catalog.iloc[:, :4].notna().all(axis=None)
