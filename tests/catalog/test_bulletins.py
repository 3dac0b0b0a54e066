"""Bulletins that list several solutions for an event, and archives that hold more than the catalogue."""

import gzip
import io
import sys
import tarfile
import zipfile

import pytest

from etas_jax import EtasWarning, InputError, read_catalog
from etas_jax._catalog import delimited, source


def quakeml(magnitudes="ML 3", origins=((1, ""),), extra=""):
    def origin(latitude, more):
        values = {"time": "2020-01-01T00:00:01Z", "latitude": latitude, "longitude": 1}
        inner = "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in values.items())
        return f"<origin>{inner}{more}</origin>"

    def magnitude(scale, value, agency=""):
        info = f"<creationInfo><agencyID>{agency}</agencyID></creationInfo>"
        return f"<magnitude><type>{scale}</type><mag><value>{value}</value></mag>{info}</magnitude>"

    parts = [origin(*each) for each in origins] + [magnitude(*each.split()) for each in magnitudes.split(",")]
    return f"<quakeml><eventParameters><event>{''.join(parts)}{extra}</event></eventParameters></quakeml>"


@pytest.mark.parametrize(
    "magnitudes, chosen",
    [
        ("mb 6.9, MS 8.8, Mw 8.2 NEIC, Mw 8.5 IDC, MW 9.0 GCMT", 9.0),
        ("Mwp 7.9, Mww 8.3", 8.3),
        ("mb 6.1, Mwp 7.2, Ms 7.0", 7.2),
        ("Ms 3.6, mb 4.3, ML 4.1", 4.1),
        ("Ms 3.6, mb 4.0, mb 5.5, mb 4.3", 4.3),
        ("Md 2.0, Mx 2.4, Mc 2.2", 2.2),
    ],
)
def test_the_rule_for_magnitudes(read, magnitudes, chosen):
    for order in (magnitudes, ",".join(magnitudes.split(",")[::-1])):
        catalog = read(quakeml(order))
        assert catalog.magnitude.tolist() == [chosen]
        assert "prefers none of the magnitudes of 1 event" in catalog.attrs["notes"][0]


def made(year):
    return f"<creationInfo><creationTime>{year}-01-01T00:00:00Z</creationTime></creationInfo>"


@pytest.mark.parametrize(
    "worse, better",
    [
        ("<evaluationStatus>rejected</evaluationStatus>", ""),
        ("<type>centroid</type>" + made(2022), made(2020)),
        (made(2022), "<evaluationMode>manual</evaluationMode>" + made(2020)),
        (made(2020), made(2022)),
    ],
)
def test_the_rule_for_origins(read, worse, better):
    for origins in ([(1, worse), (2, better)], [(2, better), (1, worse)]):
        catalog = read(quakeml(origins=origins))
        assert catalog.latitude.tolist() == [2] and "none of the origins" in catalog.attrs["notes"][0]


def test_seiscomp_s_other_event_stays(read):
    catalog = read(quakeml(extra="<type>other event</type>"))
    assert len(catalog) == 1 and "SeisComP" in catalog.attrs["notes"][0]


def test_isf_takes_the_prime_origin_and_its_type(read, files):
    lines = (files / "isc_bulletin.isf").read_text().splitlines()
    other = lines[2].replace("44.8100", "40.0000")
    phases = ["Sta     Dist  EvAz Phase        Time      TRes", "AAAA    0.20 304.0 P        02:03:55.24   0.1"]
    lines[2:7] = [other, *lines[2:4], other, *lines[4:7], "MW     6.1       99 GCMT      10000003", "", *phases]
    catalog = read("DATA_TYPE BULLETIN IMS1.0:short\nISC Bulletin\n" + "\n".join(lines))
    assert catalog[["latitude", "magnitude", "depth", "event_id"]].to_numpy().tolist() == [
        [44.81, 6.1, 8.0, "600000001"],
        [44.85, 4.9, 10.0, "600000002"],
    ]
    assert len(read("\n".join(lines).replace("ke ISC       10000002", "km ISC       10000002"))) == 1


def test_isf_agrees_with_obspy_on_a_real_bulletin():
    import obspy

    path, form = f"{obspy.__path__[0]}/io/iaspei/tests/data/19670130012028.isf", "IMS10BULLETIN"
    origin, event = obspy.read_events(path, form)[0].preferred_origin(), read_catalog(path).iloc[0]
    assert (event.latitude, event.longitude, event.depth) == (origin.latitude, origin.longitude, origin.depth / 1000)
    assert event.time.tz_localize(None) == origin.time.datetime


@pytest.mark.parametrize("name", ["isc_bulletin.isf", "isc_catalogue.csv"])
def test_a_bulletin_cut_short_warns(read, files, name):
    with pytest.warns(EtasWarning, match="does not end with STOP"):
        assert len(read((files / name).read_text().partition("STOP")[0])) == 2


@pytest.mark.parametrize(
    "name, sound, damaged, line",
    [
        ("isc_bulletin.isf", "2012/05/13 02:07", "Server error", 11),
        ("isc_catalogue.csv", "mb    , 4.9", "mb", 10),
        ("gcmt.ndk", "V10   1.500", "V10   x", 1),
        ("nordic.out", " 513 ", "1913 ", 1),
    ],
)
def test_a_damaged_event_is_reported_by_line(read, files, name, sound, damaged, line):
    with pytest.raises(InputError, match=f"line {line}: "):
        read((files / name).read_text().replace(sound, damaged))


def test_nordic_files_of_several_events(read, files):
    first = (files / "nordic.out").read_text()
    second = first.replace(" 0203 ", " 0912 ").replace("3.6LXXX        ", "3.6LXXX 3.9WXXX")
    name = " ACTION:UPD 12-05-14 10:00 OP:xx   STATUS:               ID:20120513091253 L   I\n"
    whole = read(first + second.replace("1\n", "1\n" + name, 1))
    assert whole.magnitude.tolist() == [3.6, 3.9] and whole.event_id[1] == "20120513091253"
    compact = read("\n".join(text.splitlines()[0] for text in (first, second)))
    assert compact.iloc[:, :5].equals(whole.iloc[:, :5])


@pytest.mark.parametrize("name", ["gcmt.ndk", "nordic.out"])
def test_without_obspy_the_message_names_the_extra(files, name, monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(InputError, match=r"etas-jax\[obspy\]"):
        read_catalog(files / name)


EVENTS = "time,lat,lon,mag\n2020-01-01T00:00:01Z,1,2,3\n"
BESIDE = {
    "a/README": "The columns are\ntime, lat, lon, mag\nas usual.",
    "a/about.txt": "Made in 2020.",
    "a/stations.csv": "code,lat,lon,elevation\nAAA,1.52,2.51,300\n",
    "a/map.dat": "\0\1\2" * 50,
    "a/._events.csv": "\0\5",
}


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        for name, text in members.items():
            data, member = text if isinstance(text, bytes) else text.encode(), tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_archives(read, pack):
    catalog = read(pack(BESIDE | {"a/events.csv.gz": gzip.compress(EVENTS.encode())}))
    assert len(catalog) == 1 and "found no catalogue in 'a/README', 'a/about.txt'" in catalog.attrs["notes"][0]
    # A damaged catalogue is not passed over for a sound one.
    with pytest.raises(InputError, match="several catalogues"):
        read(pack({"2020.csv": EVENTS, "2021.csv": EVENTS + "Server error\n" + EVENTS}))
    with pytest.raises(InputError, match="no catalogue"):
        read(pack(BESIDE))
    with pytest.raises(InputError, match="archive within"):
        read(pack({"inner": pack({"events": EVENTS})}))


def test_a_file_too_large_for_the_memory_is_refused_before_it_is_parsed(read, monkeypatch):
    assert source.free_bytes() > 0
    monkeypatch.setattr(source, "free_bytes", lambda: 5e7)
    monkeypatch.delattr(delimited, "find_layout")
    with pytest.raises(InputError, match="GB of memory.*cut it"):
        read(EVENTS * 100_000)


def test_running_out_of_memory_is_no_traceback(read, monkeypatch):
    monkeypatch.setattr(delimited, "collect", lambda *_: bytes(2**62))
    with pytest.raises(InputError, match="more memory than is free"):
        read(EVENTS)
