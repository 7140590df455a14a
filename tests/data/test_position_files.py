import gzip
import json

import numpy as np
import pytest

from itntn_env.data import source
from itntn_env.errors import DataFileError

CLEAN = "name,x,y\nCafé,1200.5,-300\nMill,-40,2.25\n"
EXPECTED_M = [[1200.5, -300], [-40, 2.25]]

AS_PEOPLE_SAVE_IT = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": "\ufeffx,y\n1200.5,-300\n-40,2.25",
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "gzipped utf-16": gzip.compress(CLEAN.encode("utf-16-be")),
    "code page": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "case, order and units": "Y (m), Name, X [m]\n-300, a, 1200.5\n2.25, b, -40\n",
    "decimal commas": "sep=;\nx;y\n1.200,5;-300\n-40;2,25\n",
    "quoted decimal commas": 'x,y\n"1200,5",-300\n-40,"2,25"\n',
    "grouped thousands": 'x,y\n"1,200.5",−300\n-4e1,2.25\n',
    "spaces between thousands": "x;y\n1\u00a0200,5;-300\n-40;2,25\n",
    "title and blank rows": "Sites, 2024\n\nx,y\n1200.5,-300\n\n  \n-40,2.25\n,\n",
    "comment that names the columns": "# x, y, from a survey\nname,x,y\na,1200.5,-300\nb,-40,2.25",
    "numpy.savetxt": "# x y\n1.2005e+03   -300\n-40 2.25\n",
    "two files joined": "x,y\n1200.5,-300\nx,y\n-40,2.25\n",
    "trailing separators": "x,y\n1200.5,-300,\n-40,2.25,\n",
    "line break in a name": 'name,x,y\n"a,\nb",1200.5,-300\nc,-40,2.25\n',
    "empty last cells left out": "x,y,note\n1200.5,-300\n-40,2.25\n",
    "a row with no position": "name,x,y\na,1200.5,-300\nb,N/A,\nc,-40,2.25\n",
    "points as text": "WKT,name\nPOINT (1200.5 -300),a\nPOINT Z (-40 2.25 30),b\n",
}

BAD_FILES = [
    ("", "the file is empty"),
    ("x,y\n", "holds no positions"),
    ("100,200\n300,400\n", "line 1: the file has no header row"),
    ("x_km,y_km\n1,2\n", "line 1: found no column"),
    ("Sites\nlat,height\n1,2\n", "line 2: found no column for lon"),
    ("lat,latitude,lon\n1,1,2\n", "line 1: the lat column is ambiguous: 'lat'.* and 'latitude'"),
    ("x,y,lat,lon\n1,2,3,4\n", "line 1: the position is ambiguous"),
    ("x,y\n1,2\n\n3,tbd\n", "line 4: in column 'y', 'tbd' is not a finite number"),
    ('n,x,y\n"a\nb",1,2\nc,far,4\n', "line 4: in column 'x'"),
    ("x,y\n1,2\n#DIV/0!,4\n", "line 3: in column 'x'"),
    ("name,x,y,notes\nMain St, 12,100,200,\nb,900,900,\n", "line 2: the row has 5 fields"),
    ("name,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "line 4: a 'Total' row"),
    ("x,y\n1,inf\n", "line 2: .*not a finite number"),
    ("x,y\n1_0,2\n", "line 2: .*not a finite number"),
    ("x,y\n1,1e300\n", "line 2: y 1e\\+300 is not between"),
    ("lat,lon\n48,16\n90.5,16\n", "line 3: latitude 90.5 is not between -90 and 90"),
    ("lat,lon\n48,-181\n", "line 2: longitude -181"),
    ("x,y\n1,5,2,5\n", "line 2: the row has 4 fields"),
    ("x,y\n1,2\n3", "line 3: .*cut off"),
    ("x,y,height\n1,2,30\n3,4", "line 3: .*cut off"),
    ('x,y,name\n1,2,"open\n3,4,b\n', "line 2: a quote is misplaced"),
    ("x;y\n1.200;300\n", "line 2: .*'1.200' is ambiguous; set `decimal"),
    ('x,y\n"1,200",300\n', "line 2: .*'1,200' is ambiguous"),
    ("x;y\n1,5;2\n3.5;4\n", "line 3: .*decimal mark"),
    ("X,Y\n144.9747,-37.8151\n144.9525,-37.8152\n", "line 2: .*look like a longitude"),
    (gzip.compress(CLEAN.encode())[:-6], "line 4: the gzip data is cut off"),
    ('{"type": "Point", "coordinates": [7, 4', "line 1: the JSON is broken or cut off"),
    ('[{"lat": 45, "lon": 7}]', "this is not GeoJSON"),
    ('{"type": "LineString", "coordinates": [[7, 45], [8, 45]]}', "no Point or MultiPoint"),
    ('{"type": "Point", "coordinates": [-37.8, 144.9]}', "swapped"),
    ('{"type": "FeatureCollection", "features": [{"type": "feature"}]}', "a known `type`"),
    ('// sites\n{"type": "FeatureCollection"}', "line 1: the GeoJSON has other text"),
    ("lat,lon\n48°12'N,16°22'E\n", "line 2: .*give decimal degrees"),
    (b"PK\x03\x04....", "a spreadsheet"),
    ("x,y\n" + "1" * 2**20, "line 2: longer than"),
]


@pytest.mark.parametrize("form", AS_PEOPLE_SAVE_IT)
def test_every_ordinary_form_gives_the_clean_result(place, form):
    assert place(sites=AS_PEOPLE_SAVE_IT[form]).sites_m["mbs"].tolist() == EXPECTED_M


@pytest.mark.parametrize(("content", "message"), BAD_FILES, ids=[row[1] for row in BAD_FILES])
def test_a_bad_file_is_refused_with_its_name_and_line(place, content, message):
    with pytest.raises(DataFileError, match=rf"sites\.csv.*{message}"):
        place(sites=content)


@pytest.mark.parametrize(
    ("content", "options", "expected_m"),
    [
        ("x;y\n1.200;300\n", {"decimal": ","}, [1200, 300]),
        ("x;y\n1.200;300\n", {"decimal": "."}, [1.2, 300]),
        ("x;y\n1.200;300\n5,5;0\n", {}, [1200, 300]),
        ("Ost,Nord,x\n1,2,3\n", {"columns": {"x": "ost", "y": "Nord"}}, [1, 2]),
        ("x,y,lat,lon\n1,2,3,4\n", {"units": "metres"}, [1, 2]),
        ("x,y,lat,lon\n1,2,3,4\n", {"units": "degrees"}, [0, 0]),
        ("x,y\n0.125,0.5\n", {"units": "meters"}, [0.125, 0.5]),
        ("lat;lon\n48,208;16,373\n", {"origin": {"lat": 48.208, "lon": 16.373}}, [0, 0]),
    ],
)
def test_what_one_cell_leaves_open_is_settled_elsewhere(place, content, options, expected_m):
    assert place(sites=content, **options).sites_m["mbs"][0] == pytest.approx(expected_m, abs=1e-6)


@pytest.mark.parametrize("above", ["", "Cell towers, 2024\n\n", "radio,mcc,east,north,range\n"])
def test_columns_may_be_given_by_number(place, above):
    rows = "LTE,999,1200.5,-300,1000\nGSM,999,-40,2.25,1000\n"
    assert place(sites=above + rows, columns={"x": 3, "y": 4}).sites_m["mbs"].tolist() == EXPECTED_M
    with pytest.raises(DataFileError, match="is column 9, but there are 5"):
        place(sites=above + rows, columns={"x": 3, "y": 9})


@pytest.mark.parametrize(
    "content",
    [
        "lat,lon\n33.45S,70.66 W\n",
        "LATITUDE,N/S,LONGITUDE,E/W\n33.45,S,70.66,W\n",
        "lat,lat_dir,lon,lon_dir\n33.45,S,70.66,W\n",
        "GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude\nS,33.45,W,70.66\n",
    ],
)
def test_a_hemisphere_may_stand_for_the_sign(place, content):
    placed = place(sites=content, origin={"lat": -33.45, "lon": -70.66})
    assert placed.sites_m["mbs"][0] == pytest.approx([0, 0], abs=1e-6)


def features(*geometries):
    return [{"type": "Feature", "properties": None, "geometry": each} for each in geometries]


def collection(*geometries, **members):
    return json.dumps({"type": "FeatureCollection", "features": features(*geometries), **members})


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


NORTH, EAST = point(7, 45.01), point(7.01, 45, 250.0)
GEOJSON = {
    "points": collection(NORTH, EAST),
    "a multipoint": json.dumps({"type": "MultiPoint", "coordinates": [[7, 45.01], [7.01, 45]]}),
    "nested": collection({"type": "GeometryCollection", "geometries": [NORTH, EAST]}),
    "among other shapes": collection(NORTH, None, {"type": "Polygon", "coordinates": []}, EAST),
    "a feature a line": "\n".join(map(json.dumps, features(NORTH, EAST))),
    "a list of features": json.dumps(features(NORTH, EAST)),
    # Web Mercator is x = R lon and y = R ln tan(45° + lat / 2), with R = 6,378,137 m.
    "web mercator": collection(
        point(779236.436, 5623095.919),
        point(780349.630, 5621521.486),
        crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}},
    ),
}


@pytest.mark.parametrize("form", GEOJSON)
def test_geojson_gives_sites_and_users(place, form):
    placed = place(sites=GEOJSON[form], users=GEOJSON[form], origin={"lat": 45, "lon": 7})
    for positions_m in placed.sites_m["mbs"], placed.user_positions_m:
        np.testing.assert_allclose(positions_m, [[0, 1111.32], [788.47, 0]], atol=0.1)


def test_a_misspelt_column_gets_a_suggestion(place):
    with pytest.raises(DataFileError, match="did you mean 'Breite'"):
        place(sites="Breite,Länge\n48,16\n", columns={"lat": "Briete", "lon": "Länge"})


def test_a_row_that_is_commented_out_is_reported(place, caplog):
    assert len(place(sites="name,x,y\na,1,2\n#b,3,4\n").sites_m["mbs"]) == 1
    assert "start with '#': 1" in caplog.text


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES"])
def test_the_limits_apply_after_unzipping(place, monkeypatch, limit):
    monkeypatch.setattr(source, limit, 10_000)
    zipped = gzip.compress(b"x,y\n" + b"1,2\n" * 20_000)
    assert len(zipped) < 1000
    with pytest.raises(DataFileError, match="too large"):
        place(sites=zipped)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(DataFileError, match=r"gone\.csv: no such file"):
        source.Source.inspect(str(tmp_path / "gone.csv"))
    with pytest.raises(DataFileError, match="not a file"):
        source.Source.inspect(str(tmp_path))


@pytest.mark.parametrize(
    ("files", "notice"),
    [
        ({"sites": "x,y\n10,2030.25\n20,2031.25\n30,20"}, "cut off? Line 4 has no line end"),
        ({"sites": "x,y\n10,2030.25\n20,2031.25\n30,20\n"}, None),
        ({"sites": "x,y\n10,2030.25\n20,2031.25\n30,2032.25"}, None),
        (
            {"sites": "name,x,y\nShell,1,2\nTotal,9,9\nEsso,-7,5\n"},
            "may be sums of others: 1, from line 3",
        ),
        ({"sites": "lat,lon\n1,1\n1,1.01\n1.01,1\n", "users": "x,y\n1,2\n"}, "to align them"),
        ({"sites": "x,y\n1,1\n2,2\n3,3\n", "origin": {"lat": 1, "lon": 2}}, "has no effect"),
    ],
)
def test_a_doubtful_file_is_read_with_a_notice(place, caplog, files, notice):
    assert len(place(**files).sites_m["mbs"]) == 3
    assert notice in caplog.text if notice else not caplog.text
