"""Whatever is done to a file, reading it gives a result or an InputError."""

import gzip
import os
import random
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pytest

import dlr_opf
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.stamps import read_stamps
from dlr_opf.inputs.tables import TIME, read_table
from dlr_opf.rating.spans import Surveyor
from dlr_opf.studies.equipment import read_equipment
from dlr_opf.weather.station_table import COLUMNS
from tests.support.build import case, north_south, table, weather
from tests.support.saving import geojson, kml, unzipped, workbook, zipped

ROUNDS = int(os.environ.get("DLR_OPF_DAMAGE_ROUNDS", 60))
SPLINTERS = [
    *(each.encode() for each in "\"',;\n\r\t -.:/\\[]{}()<>&=#%°²٣\0"),
    *b"null true NaN inf 1e999 -1e308 0 -1 24 99 361 [] {} Total (km/h) (UTC) 00:00 Z".split(),
    *(b"", b"\xff", b"\xff\xfe", b"9" * 30, b"9" * 5000, b"x" * 300, b" " * 20_000, b"[" * 2000),
]
WAY = [(44.95, 10.0), (45.0, 10.05), (45.05, 10.0)]


def damaged(content, chance):
    for _ in range(chance.randint(1, 3)):
        parts = re.findall(rb"[\w.]+|.", content, re.DOTALL) or [b""]
        at, other = chance.randrange(len(parts)), chance.randrange(len(parts))
        match chance.randrange(8):
            case 0 | 1 | 2:
                parts[at] = chance.choice(SPLINTERS)
            case 3:
                parts.insert(at, chance.choice(SPLINTERS))
            case 4:
                parts[at], parts[other] = parts[other], parts[at]
            case 5:
                parts[at] = chance.randbytes(len(parts[at]))
            case 6:
                parts[at:at] = parts[at:other]
            case 7:
                del parts[at : at + chance.choice([1, 2, 5, 20, 10**6])]
        content = b"".join(parts)
    return content


def survives(content, read, name="input", damage=damaged):
    """The sound file is read, and some damage is noticed."""
    path, chance, results = Path(name), random.Random(8), 0
    path.write_bytes(content)
    read(path)
    for _ in range(ROUNDS):
        path.write_bytes(damage(content, chance))
        with suppress(dlr_opf.InputError):
            read(path)
            results += 1
    assert results < ROUNDS


def read_weather(path):
    read_stamps(read_table(path, "weather", COLUMNS, Notes()), "Europe/Berlin", "timezone")


def surveyed(key):
    file = dlr_opf.read_grid(case())

    def read(path):
        grid = read_equipment(dlr_opf.Study(grid={"file": file, "buses": north_south(), key: path}), Notes()).grid
        assert Surveyor(grid, [], 50).along(grid.branches["1"])

    return read


@pytest.mark.parametrize("form", ["plain", "long", "local", "gzip", "parquet"])
def test_a_table(form):
    plain = weather().to_csv(index=False).encode()
    local = (
        "Mast 7\nDate;Time (Europe/Berlin);Lat;Air temperature;Wind speed (km/h)\n;;°;°F;\n"
        "27.10.2024;02:00;45°3'N;68,5;7,2\n27.10.2024;02:00;45;68;7,5 ft/s\nTotal;;;136,5;\n"
    )
    contents = {
        "plain": plain,
        "long": weather(110).to_csv(index=False).encode(),
        "local": local.encode("cp1252"),
        "gzip": gzip.compress(plain, mtime=0),
        "parquet": weather().to_parquet(),
    }
    survives(contents[form], read_weather)


@pytest.mark.parametrize(
    "cell", ["2024-10-27T02:00:00.5+01:00", "Sun, 27 Oct 24 2:00 a.m. CET", "10/27/24 24:00", "45592.0833"]
)
def test_stamps(cell):
    def read(path):
        frame = table(time=[cell, path.read_text(encoding="utf-8", errors="replace")])
        read_stamps(read_table(frame, "stamps", [TIME], Notes()), "Europe/Berlin", "timezone")

    survives(cell.encode(), read)


@pytest.mark.parametrize("inside", [True, False])
def test_a_workbook(inside):
    rows = [["time", "air_temperature_c", "wind_speed_m_s", "remark"], [datetime(2024, 6, 21), 20, "2,5", "=1+1"]]
    book = workbook(Notes=[["a"]], Data=[*rows, [45465.5]], adjust=lambda book: book["Data"].merge_cells("B2:B3"))
    parts = {name: each for name, each in unzipped(book).items() if name != "docProps/core.xml"}  # it holds the time

    def damage(_, chance):
        name = chance.choice([*parts, *["xl/worksheets/sheet2.xml"] * 8])
        values = re.split(rb'(?<==")([^"]*)|(?<=<v>)([^<]*)', parts[name])
        at = chance.choice([at for at, each in enumerate(values) if at % 3 and each is not None])
        values[at] = damaged(values[at], chance)
        return zipped(parts | {name: b"".join(filter(None, values))})

    survives(zipped(parts), read_weather, damage=damage if inside else damaged)


def test_a_study_file():
    text = rb"""weather = ["data\new*.csv", 'a.xlsx#b']  # "it's
[grid]
file = "C:\\grid.m"
routes_crs = "EPSG:25832"
[tables]
encoding = "cp1250"
timezone = "Europe/Lisbon"
[horizon]
start = 2024-06-21T00:00:00Z
hours = 2
[rating]
design_weather = { wind_speed_m_s = 0.6 }
"""
    survives(text, dlr_opf.load_study, "study.toml")


@pytest.mark.parametrize("form", ["geojson", "kml", "kmz", "towers", "spans"])
def test_routes(form):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4258"}}
    contents = {
        "geojson": geojson(({"line": 1}, WAY[:2]), ({"id": 1}, WAY[1:]), ({}, WAY), crs=crs).encode(),
        "kml": kml("west", WAY[:2], WAY[1:]).encode(),
        "kmz": zipped({"doc.kml": kml("1", WAY)}),
        "towers": b"line,tower,lat,lon\n1,T1,44.95,10\n1,T10,45.05,10\n1,T2,45,10.05\n",
        "spans": b"Span,Latitude,Longitude,Angle,Elevation,SupportHeight,ConductorType\n1,45,10,0,100,20,Drake\n",
    }
    survives(contents[form], surveyed("spans" if form == "spans" else "routes"))
