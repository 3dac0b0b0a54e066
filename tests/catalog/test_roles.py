"""One set of events, written as many agencies would write it, reads the same or raises the question that settles it."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from etas_jax import EtasWarning, InputError, read_catalog

EXPECTED = json.loads((Path(__file__).parent / "files" / "expected.json").read_text())


@pytest.mark.filterwarnings("ignore:.*a blank hour")
@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"])
def test_agencies_and_programs(files, case):
    path, options = files / case["file"], case.get("options", {})
    if case.get("may_ask"):
        with pytest.raises(InputError, match="timezone="):
            read_catalog(path)
        options = {"timezone": "Asia/Manila"}
    catalog = read_catalog(path, **options)
    largest = catalog.loc[catalog.magnitude.idxmax()]
    assert (len(catalog), largest.time) == (case["events"], pd.Timestamp(case["largest_at"]))
    for name in ("latitude", "longitude", "magnitude"):
        assert largest[name] == pytest.approx(case[f"largest_{name}"], abs=1e-5)
    assert ("depth" in catalog) == (case["file"] != "date_means_day.csv")
    assert "largest_depth" not in case or largest.depth == case["largest_depth"]


def invent(count):
    """Events south and west of Greenwich, on whole tenths of a second and whole thousandths of a degree."""
    rng = np.random.default_rng(count)
    tenths = np.cumsum(rng.integers(10**5, 4 * 10**7 // count, count))
    return pd.DataFrame(
        {
            "time": [datetime(2015, 3, 13, 0, 4, 12) + timedelta(milliseconds=100 * int(step)) for step in tenths],
            "longitude": rng.uniform(-104.5, -103.2, count).round(3),
            "latitude": rng.uniform(-32.4, -31.1, count).round(3),
            "magnitude": (2.55 + rng.exponential(0.5, count)).round(1),
            "depth": rng.uniform(11, 60, count).round(1),
        }
    )


def written(events, header, row):
    """`row` may use t, x, y, m, z, the local time `l`, a row number n, and the parts of the angles."""
    lines = [header] if header else []
    for n, (t, x, y, m, z) in enumerate(events.itertuples(index=False), 1):
        values = {"t": t, "x": x, "y": y, "m": m, "z": z, "n": n, "l": t + timedelta(hours=8), "rms": 0.1 + n % 7 / 10}
        values |= {"s": t.second + t.microsecond / 1e6, "f": t.microsecond // 10**5, "hm": 100 * t.hour + t.minute}
        values |= {"ms": t.microsecond // 1000, "e": t.value // 10**6, "u": t + timedelta(days=3, seconds=977 * n)}
        for name, angle in (("x", -x), ("y", -y)):
            minutes = round(angle % 1 * 60, 2)
            parts = {"a": angle, "d": int(angle), "m": minutes, "w": int(minutes), "s": round(minutes % 1 * 60, 1)}
            values |= {name + part: value for part, value in parts.items()}
        lines.append(row.format(**values))
    return "\n".join(lines) + "\n"


def check(catalog, events):
    assert catalog.time.dt.tz_localize(None).tolist() == events.time.tolist()
    for name in events.columns[1:]:
        np.testing.assert_allclose(catalog[name], events[name], atol=1e-9, rtol=0, err_msg=name)


T, REST, NAMES = "{t:%F %T}.{f}", "{y},{x},{z},{m}", "lat,lon,depth,mag"
SPACED = REST.replace(",", " ")
LAYOUTS = {
    # Parts of a place
    "letters before": ("time,h1,lat,h2,lon,depth,mag", T + ",S,{ya},W,{xa},{z},{m}"),
    "letters under no name": ("time,lat,,lon,,depth,mag", T + ",{ya},S,{xa},W,{z},{m}"),
    "letters far away": ("time,lat,lon,depth,mag,NS,EW", T + ",{ya},{xa},{z},{m},S,W"),
    "hemispheres in words": ("time,lat,lat_dir,lon,lon_dir,depth,mag", T + ",{ya},Sur,{xa},Oeste,{z},{m}"),
    "Indonesian sides": ("waktu,lintang,arah,bujur,arah,kedalaman,mag", T + ",{ya},LS,{xa},BB,{z},{m}"),
    "letters beside signs": ("time,lat,N/S,lon,E/W,depth,mag", T + ",{y},S,{x},W,{z},{m}"),
    "a header of both sides": ("time,Lat (N/S),Lon (E/W),depth,mag", f"{T},{REST}"),
    "a header that explains the signs": ("time,Lat (S negative),Lon (W negative),depth,mag", f"{T},{REST}"),
    "a magnitude type that is no hemisphere": (f"time,{NAMES},magtype", f"{T},{REST},w"),
    "signed degrees and minutes": ("time,LatD,LatM,LonD,LonM,depth,mag", T + ",-{yd},{ym},-{xd},{xm},{z},{m}"),
    "min three times": (
        "yr mo dy hr min sec lat min ns lon min ew depth mag",
        "{t:%Y %m %d %H %M} {s} {yd} {ym} S {xd} {xm} W {z} {m}",
    ),
    "seconds of arc": ("time,lat,min,sec,lon,min,sec,depth,mag", T + ",-{yd},{yw},{ys},-{xd},{xw},{xs},{z},{m}"),
    "minutes under no name": ("time,lat,,lon,,depth,mag", T + ",-{yd},{ym},-{xd},{xm},{z},{m}"),
    "minutes apart": ("time,lat_deg,lon_deg,lat_min,lon_min,depth,mag", T + ",-{yd},-{xd},{ym},{xm},{z},{m}"),
    "bounds that are no minutes": (f"time,{NAMES},lat_min,lon_min", f"{T},{REST},31,50"),
    "Hypo71": ("DATE ORIGIN SEC LAT LON DEPTH MAG", "{t:%Y%m%d %H%M} {s} {yd}S{ym:05.2f} {xd}W{xm:05.2f} {z} {m}"),
    "minutes in one cell": ("time,lat,lon,depth,mag", T + ",{yd} {ym} S,{xd}-{xm}W,{z},{m}"),
    "minutes and letters between spaces": ("Date Time Lat Lon Depth Mag", T + " {yd} {ym} S {xd} {xm} W {z} {m}"),
    "letters between spaces": ("Time Lat Lon Depth Mag", T + " {ya} S {xa} W {z} {m}"),
    **{
        f"west as {name}": (f"time,lat,{name},{depth},mag", T + ",{y},{xa},{z},{m}")
        for name, depth in (
            ("Longitude (°O)", "Profondeur"),
            ("Longitudine O", "Profondità"),
            ("Longitud (ºO)", "Profundidad"),
            ("LongitudO", "Profundidad"),
            ("Longitude - West", "depth"),
            ("longitud_o", "profundidad"),
            ("Longitud Oeste", "depth"),
            ("Longitude (Ouest)", "depth"),
        )
    },
    "west above a row of units": ("time,lat,Lon (W),depth,mag\n,-,-,km,-", T + ",{y},{xa},{z},{m}"),
    "O in the cells": ("time,lat,lon,profundidade,mag", T + ",{ya} S,{xd}°{xm}'O,{z},{m}"),
    "O in a column": ("time,lat,NS,lon,EO,profondeur,mag", T + ",{ya},S,{xa},O,{z},{m}"),
    "O beside E in a header": ("time,Lat (N/S),Lon (E/O),depth,mag", T + ",{ya}S,{xa}O,{z},{m}"),
    "words in the cells": (f"time,{NAMES}", T + ",{ya} Sud,{xa}° Ovest,{z},{m}"),
    # Parts of a time
    "a day under date": (f"Year,Month,Date,H,M,S,{NAMES}", "{t:%Y,%m,%d,%H,%M},{s}," + REST),
    "a day under date, first": (f"Fecha,Mes,Año,Hora,{NAMES}", "{t:%d,%m,%Y,%T}.{f}," + REST),
    "seconds beside a stamp": (f"datetime,seconds,{NAMES}", "{t:%F %H:%M},{s}," + REST),
    "seconds at the end": (f"date,time,{NAMES},ss", "{t:%F,%H:%M:00}," + REST + ",{s}"),
    "finer seconds": (f"time,sec,{NAMES}", "{t:%F %T},{s}," + REST),
    "milliseconds": (f"time,msec,{NAMES}", "{t:%F %T},{ms}," + REST),
    "hhmm without its zeros": (f"date,hhmm,sec,{NAMES}", "{t:%F},{hm},{s}," + REST),
    "a clock of no known name": (f"date,klo,{NAMES}", "{t:%F,%T}.{f}," + REST),
    "a compact clock of no known name": (f"year,month,day,jam,{NAMES}", "{t:%Y,%m,%d,%H%M%S}.{f}," + REST),
    "hours and minutes of no known name": (f"date,Std,Mnt,sec,{NAMES}", "{t:%F,%H,%M},{s}," + REST),
    "a date under time": (f"time,hour,minute,second,{NAMES}", "{t:%F,%H,%M},{s}," + REST),
    "am and pm apart": (f"date,time,half,{NAMES}", "{t:%F,%I:%M:%S}.{f},{t:%p}," + REST),
    "days of the year": (f"year,jday,hour,min,sec,{NAMES}", "{t:%Y,%j,%H,%M},{s}," + REST),
    "months by name": (f"year,month,day,time,{NAMES}", "{t:%Y,%b,%d,%T}.{f}," + REST),
    "years of two digits": (f"yy,mm,dd,hh,mm,ss,{NAMES}", "{t:%y,%m,%d,%H,%M},{s}," + REST),
    "YYMMDD": (f"YYMMDD,HHMMSS,{NAMES}", "{t:%y%m%d,%H%M%S}.{f}," + REST),
    "DDMMYYYY": (f"DDMMYYYY,time,{NAMES}", "{t:%d%m%Y,%T}.{f}," + REST),
    "the order in the header": (f"Date (dd/mm/yy),Time (hh:mm:ss.s),{NAMES}", "{t:%d/%m/%y,%T}.{f}," + REST),
    "clocks with letters": (f"date,heure,{NAMES}", "{t:%F,%Hh%Mm%S}.{f}s," + REST),
    "a column of offsets": (f"time,tz,{NAMES}", "{l:%F %T}.{f},+08:00," + REST),
    "a column of zones": (f"time,{NAMES},zona", "{l:%F %T}.{f}," + REST + ",Asia/Manila"),
    "an offset in words": (f"Time (GMT +8),{NAMES}", "{l:%F %T}.{f}," + REST),
    "times that agree": (f"time,datetime,timestamp,{NAMES}", "{t:%F %H:%M},{t:%F %T},{e}," + REST),
    "a local time beside an epoch": (f"datetime,timestamp,{NAMES}", "{l:%F %T},{e}," + REST),
    "a local time beside UTC of no known name": (f"time,{NAMES},iso", "{l:%F %T}," + REST + ",{t:%FT%T}.{f}Z"),
    "a time of loading": (f"time,{NAMES},ingested", f"{T},{REST},{{u}}"),
    # Long headings
    "phrases": (
        "Date of the earthquake,Time at the origin in UTC,Error of the depth,Latitude of the event's epicentre,"
        "Longitude of the event's epicentre,Gap,Preferred moment magnitude,Stations,Depth below the datum elevation",
        "{t:%F,%T}.{f},3.5,{y},{x},90,{m},12,{z}",
    ),
    "phrases for the parts of a time": (
        f"Year of event,Month of event,Day of event,Hour of event,Minute of event,Second of event,{NAMES}",
        "{t:%Y,%m,%d,%H,%M},{s}," + REST,
    ),
    "phrases in Spanish": (
        "Fecha y hora de origen,Latitud del foco,Longitud del foco (O),Magnitud preferida,Profundidad del foco",
        T + ",{y},{xa},{m},{z}",
    ),
    "two depths": ("time,lat,lon,mag,Depth below ground,Depth below sea level", T + ",{y},{x},{m},7.5,{z}"),
    "a compound for the depth": ("Zeit,Breite,Länge,Magnitude,Ort,Herdtiefe", T + ",{y},{x},{m},Meer,{z}"),
    "a phrase with metres": ("time,lat,lon,mag,rms,Depth of focus in metres", T + ",{y},{x},{m},1,{z}e3"),
    "sea level is no unit": ("time,lat,lon,Depth (below m.s.l.),mag", f"{T},{REST}"),
    # Names that fail
    "Finnish": ("Päivä;Kello;Leveys;Pituus;Syvyys;Voimakkuus", "{t:%d.%m.%Y;%T}.{f};{y};{x};{z};{m}"),
    "Thai": ("วันที่เวลา,ขนาด,ละติจูด,ลองจิจูด,ลึก,บริเวณ", T + ",{m},{y},{x},{z},ทะเล"),
    "Persian": ("ردیف,تاریخ,زمان,طول,عرض,عمق,بزرگی", "{n},{t:%Y/%m/%d,%T}.{f},{x},{y},{z},{m}"),
    "Korean": ("번호,발생시각,규모,깊이(km),위도,경도", "{n}," + T + ",{m},{z},{ya} S,{xa} W"),
    "Chinese": ("发震时刻,震级(M),纬度(°),经度(°),震源深度(千米)", "{t:%Y年%m月%d日 %H时%M分%S}.{f}秒,{m},{y},{x},{z}"),
    "Japanese south and west": ("年,月,日,時,分,秒,南緯,西経,深さ,Ｍ", "{t:%Y,%m,%d,%H,%M},{s},{ya},{xa},{z}km,{m}"),
    "Polish with errors": ("Czas,Szer,Dług,Głęb,Wielkość,Błąd", f"{T},{REST},{{rms:.2f}}"),
    "Hungarian between spaces": ("Idő Szélesség Hosszúság Mélység Erősség Hely", f"{T} {SPACED} Kis Falu"),
    "no header, and a run of numbers": ("", "{t:%Y %m %d %H %M} {s:.1f} {y:.3f} {x:.3f} {z} {m}"),
    "no header, and letters": ("", T + ",{ya},S,{xa},W,{z},{m}"),
    "no header, and an epoch": ("", "{e}," + REST),
    # Headers of two lines, and names over several fields
    "units below": ("Origin,Latitude,Longitude,Depth,Mag\n(UTC+8),(°S),(°W),(km),", "{l:%F %T}.{f},{ya},{xa},{z},{m}"),
    "merged cells": (
        "Time,Latitude,,Longitude,,Depth,Mag\n,deg,min,deg,min,km,",
        T + ",-{yd},{ym},-{xd},{xm},{z},{m}",
    ),
    "groups above": (f"Origin (UTC+8),,Hypocentre,,,\nDate,Time,{NAMES}", "{l:%F,%T}.{f}," + REST),
    "two languages": (f"Aika,Leveys,Pituus,Syvyys,Koko\ntime,{NAMES}", f"{T},{REST}"),
    "units aligned": (
        "DATE         TIME        LAT     LONG     DEPTH  MAG\n             (UTC)       (S)     (W)      (km)",
        "{t:%d %b %Y  %H %M %S}.{f}  {ya}  {xa}  {z}  {m}",
    ),
    "one name over six fields": ("Time Lat Lon Depth Mag Region", "{t:%Y %m %d %H %M} {s} " + SPACED + " Open Sea"),
    "units under the parts": (
        "time,Lat_deg,Lat_min,Lon_deg,Lon_min,depth,mag\n,-,min,-,min,km,-",
        T + ",-{yd},{ym},-{xd},{xm},{z},{m}",
    ),
    "decorated depths": (f"time,{NAMES}", T + ",{y},{x},~{z} km,{m} (ML)"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LAYOUTS)
def test_other_layouts(read, name):
    for events in (invent(4), invent(40)):
        check(read(written(events, *LAYOUTS[name])), events)


LOCAL = "{l:%F %T}.{f}," + REST
MANILA = {"timezone": "Asia/Manila"}
WEST = {"columns": "time,lat,lon_W,depth,mag"}
QUESTIONS = {
    **{
        name: (f"{name},{NAMES}", LOCAL, "timezone=", MANILA)
        for name in (
            "Time (Manila)",
            "Origin Time (PHT)",
            "Hora de Chile",
            "发震时刻(北京时间)",
            "Waktu WITA",
            "Ortszeit",
        )
    },
    "a zone in an adjective": (f"Japanese time,{NAMES}", LOCAL, "timezone=", MANILA),
    "a zone in a title": (f"All times are local\ntime,{NAMES}", LOCAL, "title.*timezone=", MANILA),
    "a place in a title": (f"# Philippine Time\ntime,{NAMES}", LOCAL, "title.*timezone=", MANILA),
    "a zone on the second line": (f"time,{NAMES}\n(local),deg,deg,km,", LOCAL, "timezone=", MANILA),
    "a column of abbreviations": (f"time,x1,{NAMES}", "{l:%F %T}.{f},PST," + REST, "timezone=", MANILA),
    "two zones with no names": (f"time,{NAMES},t2", LOCAL + "," + T, "different zones", {"columns": "time=t2"}),
    "times that disagree": (f"time,datetime,{NAMES}", T + ",{u}," + REST, "time=time", {"columns": "time=time"}),
    "a lone letter": (
        f"time,{NAMES},flag",
        T + ",{ya},{x},{z},{m},S",
        "latitude_side=flag.*skip=flag",
        {"columns": "latitude_side=flag"},
    ),
    "small numbers after the minute": (
        "time,k,lat,lon,depth,mag,sec2",
        "{t:%F %H:%M},{f}.5," + REST + ",{s}",
        "second=k",
        {"columns": {"second": "sec2", "skip": ["k"]}},
    ),
    "two sizes": ("Aika,Lev,Pit,Syv,K1,K2", f"{T},{REST},2.5", "magnitude=K1", {"columns": "magnitude=K1,depth=Syv"}),
    "a residual is no magnitude": (
        "time,lat,lon,depth,rms",
        f"{T},{REST}",
        "no column for mag",
        {"columns": "magnitude=5"},
    ),
    **{
        f"an O of no language, in {name}": (f"time,lat,{name},depth,mag", row, "west in Spanish.*lon_W", WEST)
        for name, row in (("Lon (°O)", T + ",{y},{xa},{z},{m}"), ("lon", T + ",{y},{xa} O,{z},{m}"))
    },
    "six digits": (f"date,time,{NAMES}", "{t:%y%m%d,%T}.{f}," + REST, "date_order=", {"date_order": "ymd"}),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_questions(read, name):
    header, row, question, answer = QUESTIONS[name]
    text = written(events := invent(6), header, row)
    with pytest.raises(InputError, match=question):
        read(text)
    check(read(text, **answer), events)


def test_which_is_the_latitude_is_never_guessed(read):
    events = invent(6).assign(longitude=lambda frame: (frame.longitude + 80).round(3))
    text = written(events, "Aika,Pituus,Leveys,Syvyys,Koko", T + ",{x},{y},{z},{m}")
    with pytest.raises(InputError, match="either could be the latitude.*latitude=Leveys"):
        read(text)
    catalog = read(text, columns="latitude=Leveys")
    check(catalog, events)
    assert any(
        "'Pituus' as longitude, 'Syvyys' as depth, 'Koko' as magnitude" in line for line in catalog.attrs["notes"]
    )


@pytest.mark.parametrize("seed", range(30))
def test_shuffled_columns_with_no_names_are_never_misread(read, seed):
    rng = np.random.default_rng(seed)
    parts = [T, "{y},{x}" if seed % 2 else "{x},{y}", "{z}", "{m}", "{rms:.2f}", "{n}", "Sea", "ev{e}"]
    text = written(events := invent(3 + seed), "", ",".join(rng.permutation(parts)))
    try:
        catalog = read(text)
    except InputError as error:
        assert "could be the magnitude" in str(error)
    else:
        check(catalog, events if "depth" in catalog else events.drop(columns="depth"))


@pytest.mark.parametrize("damage", ["about -31.5", "#DIV/0!", "(31.500)"])
def test_a_damaged_coordinate_does_not_hand_its_role_to_the_depth(read, damage):
    text = written(events := invent(3), "Aika,Leveys,Pituus,Syvyys,Koko", f"{T},{REST}")
    with pytest.raises(InputError, match="line 2: the latitude"):
        read(text.replace(str(events.latitude[0]), damage))


def test_a_last_name_over_blanks_does_not_shift_the_seconds(read):
    row = "{t:%Y %m %d %H %M} {s} {y:.3f} {x:.3f} {z} {m}"
    with pytest.warns(EtasWarning, match="fewer fields"):
        check(read(written(events := invent(5), "Date Time Lat Lon Depth Mag Remark", row)), events)


def test_a_row_of_sums_is_no_event(read):
    text = written(events := invent(3), f"name,time,{NAMES}", "a,{e}," + REST)
    check(read(text + "Total,4278000000000,-80.1,-311.5,90.2,9.1"), events)


def test_a_title_s_own_clock_names_no_zone(read):
    check(read(written(events := invent(4), f"Downloaded 2020-01-01 10:00 JST\ntime,{NAMES}", f"{T},{REST}")), events)


def test_ids_are_kept_and_row_numbers_are_not_taken_for_them(read):
    assert read(written(invent(3), f"Kode,time,{NAMES}", f"bmg{{n:04}},{T},{REST}")).event_id[2] == "bmg0003"
    assert "event_id" not in read(written(invent(3), f"No,time,{NAMES}", f"{{n}},{T},{REST}"))


@pytest.mark.parametrize(
    "names, cells, meant",
    [
        ("Breite,Länge (°O)", ["7.5", "8.5"], [7.5, 8.5]),
        ("Breite,Länge", ["7.5 O", "8.5 O"], [7.5, 8.5]),
        ("Breedte,Lengte (°O)", ["7.5", "8.5"], [7.5, 8.5]),
        ("lat,Lon (°O)", [], []),
        ("lat,Lon (Oost)", ["7.5", "8.5"], [7.5, 8.5]),
        ("Latitud,Longitud (°Ö)", ["7.5", "8.5"], [7.5, 8.5]),
        ("Lat (o),Lon (o)", ["7.5", "8.5"], [7.5, 8.5]),
        ("lat,Lon (°O)", ["-7.5", "-8.5"], [-7.5, -8.5]),
        ("lat,lon", ["0.5 O", "0.5 W"], [0.5, -0.5]),
        ("lat,lon", ["0.5 O", "0.5 E"], [-0.5, 0.5]),
        ("lat,Lon (W)", ["0.5", "0.5 E"], [-0.5, 0.5]),
    ],
)
def test_which_side_an_o_is(read, names, cells, meant):
    rows = "".join(f"\n2020-01-0{day}T00:00:01Z,50.5,{cell},3" for day, cell in enumerate(cells, 1))
    assert read(f"time,{names},mag{rows}").longitude.tolist() == meant


def test_a_date_alone_among_times_is_noted(read):
    catalog = read("time,lat,lon,mag\n2020-01-01T00:00:01Z,1,2,3\n2020-01-02,1,2,3")
    assert "line 3: a date with no clock was read as midnight" in catalog.attrs["notes"][0]


def test_an_o_for_a_zero_is_not_west(read):
    with pytest.raises(InputError, match="line 3: the longitude '2.5O' is not a number"):
        read("time,lat,lon,profundidad,mag\n2020-01-01T00:00:01Z,1,2.51,9,3\n2020-01-02T00:00:01Z,1,2.5O,9,3")


def test_phrases_for_the_other_roles(read):
    header = f"time,{NAMES},Event ID in the national list,Type of seismic event,Local magnitude of completeness"
    text = written(invent(3), header, f"{T},{REST},e{{n}},earthquake,2.5").replace("earthquake", "quarry blast", 1)
    assert read(text)[["event_id", "mc"]].to_numpy().tolist() == [["e2", 2.5], ["e3", 2.5]]


@pytest.mark.parametrize("name", ["Syvyys", "Depth of the nearest well"])
def test_a_column_that_may_be_the_depth_is_not_passed_over_silently(read, name):
    catalog = read(written(invent(3), f"time,lat,lon,{name},mag", f"{T},{REST}"))
    assert "depth" not in catalog and f"If '{name}' holds it" in catalog.attrs["notes"][0]


def test_the_sign_of_a_zero_degree(read):
    catalog = read("time,lat,min,lon,min,mag\n2020-01-01T00:00:01Z,-0,30.0,0,-15.0,3")
    assert (catalog.latitude[0], catalog.longitude[0]) == (-0.5, -0.25)


@pytest.mark.parametrize("letter, cause", [("", "no hemisphere"), ("X", "no hemisphere"), ("N", "contradicts")])
def test_a_bad_hemisphere_is_reported_by_line(read, letter, cause):
    rows = f"2020-01-01T00:00:01Z,1.5,S,2.5,3\n2020-01-01T00:10:01Z,{'-' * (letter == 'N')}1.5,{letter},2.5,3"
    with pytest.raises(InputError, match=f"line 3.*{cause}"):
        read("time,lat,lat_hem,lon,mag\n" + rows)
