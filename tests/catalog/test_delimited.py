"""The fast way through large tables gives exactly what the careful way gives."""

import warnings

import pytest

from etas_jax import InputError
from etas_jax._catalog import catalog_csv, delimited

HEAD = "A title\nplace,time,lon,lat,mag,id\n"
GOOD = '"a, b",2020-01-0{0}T00:00:01,1.1,2.{0},3,ev{0}\n'
ODD = "x,2020-01-02T00:00:01,1,2,3,odd"
ROWS = [
    ODD,
    "",
    f"#{ODD}",
    f"{ODD},extra",
    f'"{ODD}',
    f'"two\nlines"{ODD[1:]}',
    ODD[:-4],
    ODD.replace(",3,", ",,"),
    ODD.replace(",3,", ",big,"),
    ODD.replace(",1,2,", ",,,"),
    ODD.replace(",2,", ",91.5,"),
    ODD.replace("odd", ' "odd"'),
    "Mean,,1,2,3,",
    "Total,2020-01-02T00:00:01,1,2,3,",
    HEAD.strip(),
]


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("after", ["", GOOD.format(3)], ids=["last", "inside"])
def test_both_ways_agree(read, monkeypatch, capsys, row, after):
    def outcome(least_bytes):
        monkeypatch.setattr(delimited, "LEAST_BYTES", least_bytes)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = catalog_csv(read(f"{HEAD}{GOOD.format(1)}{row}\n{after}"))
            except InputError as error:
                result = str(error)
        return result, capsys.readouterr().err, [str(warning.message) for warning in caught]

    assert outcome(0) == outcome(2**30)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_regular_table_takes_the_fast_way(read, monkeypatch, ending):
    monkeypatch.setattr(delimited, "LEAST_BYTES", 0)
    monkeypatch.delattr(delimited, "collect")
    assert read((HEAD + GOOD.format(1) + GOOD.format(2)).replace("\n", ending)).latitude.tolist() == [2.1, 2.2]
