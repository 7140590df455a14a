"""One made-up journey of two vehicles, in the layouts of well-known data sets."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from itntn_env.errors import DataFileError

ORIGIN = {"lat": 45, "lon": 7}
# At 45°, a degree of latitude is 111,132 m and a degree of longitude is 78,847 m.
NORTH_M, EAST_M = 111_132, 78_847
START = datetime(2024, 1, 31, 23, 59, tzinfo=UTC)  # the journey runs into another day and month
TIMES_S = [0, 30, 60, 90, 120]


def position_m(vehicle, time_s):
    return [10 * time_s, 0] if vehicle == 0 else [-900, 1500 - 5 * time_s]


def written(header, row, vehicles=2):
    lines = [header] if header else []
    for time_s in TIMES_S:
        for vehicle in range(vehicles):
            x, y = position_m(vehicle, time_s)
            at = START + timedelta(seconds=time_s)
            unix = int(at.timestamp())
            fields = {
                "n": len(lines),
                "v": vehicle + 1,
                "x": x,
                "y": y,
                "lat": f"{45 + y / NORTH_M:.7f}",
                "lon": f"{7 + x / EAST_M:.7f}",
                "at": at,
                "iso": f"{at:%Y-%m-%d %H:%M:%S}",
                "unix": unix,
                "of_day": unix % 86400,
                "s": time_s,
                "heading": 88 + 90 * vehicle + time_s // 60,
            }
            lines.append(row.format(**fields))
    return "\n".join(lines) + "\n"


def by_number(**columns):
    return {"columns": columns}


# Each has a header, a row, and perhaps the options that its first message asks for.
FLEETS = {
    "US ships": (
        "MMSI,BaseDateTime,LAT,LON,SOG,Heading,VesselName,IMO,CallSign",
        "36700000{v},{at:%Y-%m-%dT%H:%M:%S},{lat},{lon},9.1,511,TUG,,WX{v}",
    ),
    "Danish ships": (
        "# Timestamp,Type of mobile,MMSI,Latitude,Longitude,IMO,Callsign,Name,A,B",
        "{at:%d/%m/%Y %H:%M:%S},Class A,21900000{v},{lat},{lon},Unknown,Unknown,,,",
    ),
    "French ships": ("sourcemmsi,trueheading,lon,lat,t", "22700000{v},511,{lon},{lat},{unix}"),
    "Norwegian ships": ("mmsi;date_time_utc;lon;lat;sog", "25700000{v};{iso};{lon};{lat};9"),
    "Greek ships": ("t,vessel_id,lon,lat", "{unix}000,b{v}e,{lon},{lat}", {"time_unit": "ms"}),
    "ships from a database": ("id,mmsi,timestamp,lat,lon", "{n},23500000{v},{iso},{lat},{lon}"),
    "ships with a message id": (
        "id,mmsi,timestamp,lat,lon",
        "1,23500000{v},{iso},{lat},{lon}",
        {"columns": {"id": "mmsi"}},
    ),
    "ships of one name": ("name,mmsi,timestamp,lat,lon", "PILOT,23500000{v},{iso},{lat},{lon}"),
    "OpenSky states": (
        "time,icao24,lat,lon,velocity,heading,callsign,lastposupdate,lastcontact",
        "{unix},3e100{v},{lat},{lon},9,{heading},,{unix}.2,{unix}.7",
    ),
    "OpenSky's web service": (
        "icao24,callsign,time_position,last_contact,longitude,latitude,true_track",
        "abc12{v},T{v}  ,{unix},{unix},{lon},{lat},{heading}",
    ),
    "flights saved by pandas": (
        ",timestamp,icao24,latitude,longitude,track,callsign,flight_id",
        "{n},{iso}+00:00,abc12{v},{lat},{lon},{heading}.0,T{v},T{v}_0",
    ),
    "a receiver's flights": (
        "now,hex,flight,lat,lon,track",
        "{unix}.5,abc12{v},T{v},{lat},{lon},{heading}",
        {"columns": {"time": "now"}},
    ),
    "BaseStation messages": (
        None,
        "MSG,4,1,1,ABC12{v},1,{at:%Y/%m/%d,%H:%M:%S}.000,,,,,9,{heading},,,0,,,,,\n"
        "MSG,3,1,1,ABC12{v},1,{at:%Y/%m/%d,%H:%M:%S}.000,,,,900,,,{lat},{lon},,,0,0,0,0",
        by_number(id=5, date=7, time=8, lat=15, lon=16),
    ),
    "Flightradar24": (
        "Timestamp,UTC,Callsign,Position,Altitude,Direction",
        '{unix},{at:%Y-%m-%dT%H:%M:%SZ},T{v},"{lat},{lon}",500,{heading}',
    ),
    "T-Drive": (None, "{v},{iso},{lon},{lat}", by_number(id=1, time=2, lon=3, lat=4)),
    "check-ins": (
        None,
        "{v}\t{at:%Y-%m-%dT%H:%M:%SZ}\t{lat}\t{lon}\t{n}",
        by_number(id=1, time=2, lat=3, lon=4),
    ),
    "Cologne cars": (None, "{s} car{v} {x} {y} 9.0", by_number(time=1, id=2, x=3, y=4)),
    "scikit-mobility": ("lat,lng,datetime,uid", "{lat},{lon},{iso},00{v}"),
    "trackintel": (
        "id,user_id,tracked_at,geom",
        "{n},{v},{iso}+00:00,POINT ({lon} {lat})",
        {"units": "degrees"},
    ),
    "MovingPandas": (
        "X;Y;fid;id;sequence;trajectory_id;tracker;t",
        "{lon};{lat};{n};{n};{n};{v};19;{iso}+00",
        {"units": "degrees"},
    ),
    "GPX through GDAL": (
        "X,Y,track_fid,track_seg_id,track_seg_point_id,ele,time",
        "{lon},{lat},{v},0,{s},250,{at:%Y/%m/%d %H:%M:%S}+00",
        {"units": "degrees"},
    ),
    "Movebank": (
        "event-id,timestamp,location-long,location-lat,tag-local-identifier,"
        "individual-local-identifier",
        '{n},{iso}.000,{lon},{lat},"90{v}","Stork {v}"',
    ),
    "taxis": (
        "VehicleNum,Date,Time,Lng,Lat,Speed",
        "2222{v},{at:%Y%m%d,%H:%M:%S},{lon},{lat},9",
    ),
    "taxis with packed times": (
        "taxi_id,date,time,lon,lat",
        "{v},{at:%Y%m%d,%H%M%S},{lon},{lat}",
        {"time_format": "%H%M%S"},
    ),
    "taxis with packed dates": (
        "plate,gps_time,lon,lat",
        "B{v},{at:%Y%m%d%H%M%S},{lon},{lat}",
        {"time_format": "%Y%m%d%H%M%S"},
    ),
    "buses": (
        "id,trip_id,vehicle_id,timestamp,position.latitude,position.longitude",
        "{n},77{v},{v},{unix},{lat},{lon}",
    ),
    "a twelve-hour clock": (
        "Device,Date,Time,Latitude,Longitude",
        "d{v},{at:%m/%d/%Y,%I:%M:%S %p},{lat},{lon}",
    ),
    "seconds of the day": ("id;Date;Time;x;y", "{v};{at:%d.%m.%Y};{of_day};{x};{y}"),
    "seconds of a packed day": ("id,date,time,x,y", "{v},{at:%Y%m%d},{of_day},{x},{y}"),
    "seconds of a counted day": ("id,day,time,x,y", "{v},{at:%j},{of_day},{x},{y}"),
    "seconds of a day in parts": (
        "id,year,month,day,time,x,y",
        "{v},{at:%Y,%m,%d},{of_day},{x},{y}",
        None,
    ),
    "seconds that count on": ("id,date,time,x,y", "{v},{at:%Y-%m-%d},{s},{x},{y}"),
    "a date beside whole times": ("id,date,timestamp,x,y", "{v},{at:%Y-%m-%d},{unix},{x},{y}"),
    "milliseconds by name": ("node,time_ms,x,y", "{v},{s}000,{x},{y}"),
    "tracks by number": ("track,t,x,y", "{v},{s},{x},{y}"),
    "an id in another language": (
        "Fahrzeug,t,x,y",
        "F{v},{s},{x},{y}",
        {"columns": {"id": "Fahrzeug"}},
    ),
    "Australian ships": (
        "CRAFT_ID,LON,LAT,COURSE,TIMESTAMP",
        "-123{v},{lon},{lat},{heading},{at:%d/%m/%Y %I:%M:%S %p}",
    ),
    "flights by registration": ("time,reg,lat,lon,track", "{unix},D-A{v},{lat},{lon},{heading}"),
    "flights by an unknown name": (
        "time,Flugzeug,lat,lon,track",
        "{unix},D-A{v},{lat},{lon},{heading}",
        {"columns": {"id": "Flugzeug"}},
    ),
    "a minute's clock beside a finer one": (
        "id,time,elapsed_ms,x,y",
        "{v},{at:%Y-%m-%d %H:%M},{s}000,{x},{y}",
        {"columns": {"time": "elapsed_ms"}},
    ),
    "rides": ("trj_id,mode,pingtimestamp,rawlat,rawlng", "{v},car,{unix},{lat},{lon}"),
    "a counted day and a clock": ("id,day,time,x,y", "{v},{at:%j,%H:%M:%S},{x},{y}"),
    "a spreadsheet's clock": (
        "id,date,time,x,y",
        "{v},{at:%Y-%m-%d},1899-12-30 {at:%H:%M:%S},{x},{y}",
    ),
    "a zoned clock": ("id,date,time,x,y", "{v},{at:%d %b %Y,%H:%M:%S}+00:00,{x},{y}"),
    "a date saved as its midnight": ("id,date,time,x,y", "{v},{at:%m/%d/%Y} 0:00,{of_day},{x},{y}"),
    "SUMO's persons": ("timestep_time;person_id;person_x;person_y", "{s}.00;p{v};{x}.00;{y}.00"),
    "SUMO in degrees": (
        "timestep_time;vehicle_id;vehicle_x;vehicle_y",
        "{s}.00;v{v};{lon};{lat}",
        {"units": "degrees"},
    ),
}
SINGLE_TRACKS = {
    "a phone's log": ("time,lat,lon,bearing,provider", "{iso}.000Z,{lat},{lon},{heading},gps"),
    "a heading and no id": ("time,lat,lon,track", "{unix},{lat},{lon},{heading}"),
    "a heading that never changes": ("time,lat,lon,track", "{unix},{lat},{lon},90"),
    "numbered rows": ("id,time,lat,lon", "{n},{unix},{lat},{lon}", {"columns": {"id": "none"}}),
    "an autopilot": (
        "timestamp,x,y,xy_valid,grid",
        "{s}000000,{x},{y},{heading},{heading}",
        {"time_unit": "us"},
    ),
    "microseconds beside degrees": (
        "timestamp,lat,lon",
        "{s}000000,{lat},{lon}",
        {"time_unit": "us"},
    ),
    "a zone's name": (
        "time,lat,lon",
        "{iso} CEST,{lat},{lon}",
        {"time_format": "%Y-%m-%d %H:%M:%S CEST"},
    ),
    "GPSBabel": ("No,Latitude,Longitude,Date,Time", "{n},{lat},{lon},{at:%Y/%m/%d,%H:%M:%S}"),
    "a logger's packed dates": (
        "INDEX,DATE,TIME,LATITUDE N/S,LONGITUDE E/W",
        "{n},{at:%y%m%d,%H%M%S},{lat}N,00{lon}E",
        {"time_format": "%y%m%d %H%M%S"},
    ),
    "Google's history": ("timestampMs,latitude,longitude", "{unix}000,{lat},{lon}"),
    "a San Francisco cab": (None, "{lat} {lon} 0 {unix}", by_number(lat=1, lon=2, time=4)),
    "GeoLife": (
        "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8\n0",
        "{lat},{lon},0,492,45322.99,{at:%Y-%m-%d,%H:%M:%S}",
    ),
}


@pytest.mark.parametrize("name", FLEETS | SINGLE_TRACKS)
def test_a_layout_gives_the_journey_at_once_or_after_its_advice(place, name):
    header, row, *advised = (FLEETS | SINGLE_TRACKS)[name]
    vehicles = 1 + (name in FLEETS)
    text, options = written(header, row, vehicles), advised[0] if advised else {}
    origin = ORIGIN | {"x_m": 0, "y_m": 0}
    if advised:
        with pytest.raises(DataFileError, match=f"`{next(iter(options))}" if options else "dates"):
            place(trace=text, origin=origin)
    if options is not None:
        trace = place(trace=text, origin=origin, steps=120, **options).trace
        assert trace.time_s.tolist() == TIMES_S * vehicles
        expected_m = [position_m(each, time_s) for each in range(vehicles) for time_s in TIMES_S]
        np.testing.assert_allclose(trace.positions_m, expected_m, atol=0.5)


def test_the_summary_names_the_columns_tracks_span_and_speed(place, caplog):
    place(trace=written(*FLEETS["US ships"]), steps=120)
    assert len(caplog.records) == 1
    assert caplog.messages[0].endswith(
        "2 tracks (id from column 'MMSI', time from column 'BaseDateTime') over 120 s, "
        "at a typical speed of 7.5 m/s"
    )


NOT_AVAILABLE = ["", "NaN", "NULL", "n/a", "NA", "None", "-", r"\N", "#N/A", "0", "-999"]
NOT_AVAILABLE += ["missing", "undefined", "-1"]


@pytest.mark.parametrize(
    "position", [*(f"{mark},{mark}" for mark in NOT_AVAILABLE), "45.1,", "91,181", "91.0,0.0"]
)
def test_a_row_with_no_position_is_skipped_with_a_notice(place, caplog, position):
    clean = written("mmsi,time,lat,lon", "{v},{s},{lat},{lon}")
    assert place(trace=f"{clean}1,45,{position}\n", steps=120) == place(trace=clean, steps=120)
    assert "have no position: 1, from line 12" in caplog.text


@pytest.mark.parametrize("mark", ["", "NaN", "null", "Unknown"])
def test_a_row_with_no_id_is_skipped_with_a_notice(place, caplog, mark):
    clean = written("mmsi,time,x,y", "{v},{s},{x},{y}")
    assert place(trace=f"{clean}{mark},45,7,7\n", steps=120) == place(trace=clean, steps=120)
    assert "have no id: 1, from line 12" in caplog.text


def ships(mmsi, other):
    rows = enumerate(zip(mmsi, other, strict=True))
    return "mmsi,imo,time,x,y\n" + "".join(f"{a},{b},{10 * n},{n},0\n" for n, (a, b) in rows)


def test_a_half_empty_column_does_not_replace_the_id_of_ships_seen_once(place):
    trace = place(trace=ships("1112345678", "aaabcd    "), steps=100).trace
    assert np.diff(trace.offsets).tolist() == [3, *[1] * 7]


@pytest.mark.parametrize(
    ("mmsi", "other"),
    [
        ("1112345678", "aaaaabbbbb"),
        ("11111222 2", "aaaaaaaaaa"),
        ("11234567890ab", "aaaaaa bbbbbb"),
    ],
)
def test_a_less_likely_id_is_never_taken_in_silence(place, mmsi, other):
    with pytest.raises(DataFileError, match="pick 'imo' or 'mmsi'"):
        place(trace=ships(mmsi, other))


def test_a_half_empty_id_is_not_taken_beside_a_whole_one_of_an_unusual_name(place):
    text = ships("1112345678", "aaabcd    ").replace("mmsi,imo", "hull,name")
    with pytest.raises(DataFileError, match="only 6 of 10 rows; pick 'hull' or 'name'"):
        place(trace=text)
    for column, tracks in ("hull", 8), ("name", 4):
        assert len(place(trace=text, columns={"id": column}, steps=100).trace.enters_s) == tracks


@pytest.mark.parametrize("name", ["t_rel", "Duration", "iTOW", "ms_since_boot"])
def test_a_finer_clock_is_offered(place, name):
    rows = "".join(f"{n // 5},{200 * n},{3 * n},0\n" for n in range(20))
    with pytest.raises(DataFileError, match=f"only 4 of 20 rows; pick '{name}' or 'time'"):
        place(trace=f"time,{name},x,y\n{rows}")


@pytest.mark.parametrize("ticks_per_s", [10**6, 10**9])
def test_a_clock_that_counts_from_the_boot_gets_a_request_for_its_unit(place, ticks_per_s):
    rows = "".join(f"{(2 + n) * ticks_per_s},{40 * n},0\n" for n in range(20))
    with pytest.raises(DataFileError, match="set `time_unit`"):
        place(trace=f"timestamp,x,y\n{rows}")


@pytest.mark.parametrize(
    "form",
    [
        "2025-06-02 09:00:{} EDT",
        "2025-06-02T09:00:{}.5 PST",
        "06/22/2025 09:00:{} PM ET",
        "22.06.2025 09:00:{} (CEST)",
        "17:00:{} BST",
        "Mon Jun 02 09:00:{} EDT 2025",
        "2025/06/02 09:00:{} America/New_York",
    ],
)
def test_the_format_that_is_advised_for_one_zone_works(place, form):
    text = f"time,x,y\n{form.format(10)},0,0\n{form.format(20)},90,0\n"
    with pytest.raises(DataFileError, match="names a time zone") as refusal:
        place(trace=text)
    advised = str(refusal.value).partition("time_format: '")[2].partition("'")[0]
    assert place(trace=text, time_format=advised).trace.time_s.tolist() == [0, 10]


def test_a_clock_that_is_mostly_empty_is_not_taken_beside_a_whole_one(place):
    rows = "".join(f"{n if n > 6 else ''},{1000 * n},{10 * n},0\n" for n in range(10))
    with pytest.raises(DataFileError, match="only 3 of 10 rows; pick 'millis' or 'time'"):
        place(trace="time,millis,x,y\n" + rows)
    for column, kept in ("millis", 10), ("time", 3):
        trace = place(trace="time,millis,x,y\n" + rows, columns={"time": column}).trace
        assert len(trace.time_s) == kept


@pytest.mark.parametrize("options", [{}, {"time_format": "%Y-%m-%d %H:%M:%S %Z"}])
def test_the_advice_for_zones_that_change_works(place, options):
    text = "time,x,y\n2025-11-02 01:59:55 EDT,0,0\n2025-11-02 01:00:05 EST,90,0\n"
    with pytest.raises(DataFileError, match="names a time zone") as refusal:
        place(trace=text, **options)
    recipe = str(refusal.value).rpartition(" with ")[2]
    mended = eval(recipe, {"df": pd.read_csv(io.StringIO(text))})
    assert place(trace=mended.to_csv(index=False)).trace.time_s.tolist() == [0, 10]


def test_vehicles_that_report_in_turn_are_not_taken_for_one(place):
    rows = [f"{time_s},{position_m(time_s % 2, time_s)}" for time_s in range(40)]
    trace = "time,x,y\n" + "\n".join(rows).replace("[", "").replace("]", "")
    with pytest.raises(DataFileError, match=r"leaping to and fro.*cannot be right"):
        place(trace=trace)


def test_a_fast_straight_flight_is_not_refused(place):
    flight = "time,x,y\n" + "".join(f"{time_s},{500 * time_s},0\n" for time_s in range(40))
    assert place(trace=flight, origin={"x_m": 0, "y_m": 0}).trace.positions_m[2, 0] == 1000


@pytest.mark.parametrize(
    ("row", "notice"),
    [
        ("{v},{s},{v},0", "speed of 0 m/s, so nobody moves"),
        ("{v},{s}000,{x},{y}", "0.0075 m/s, which is very slow"),
    ],
)
def test_the_summary_points_out_an_odd_speed(place, caplog, row, notice):
    place(trace=written("id,time,x,y", row))
    assert notice in caplog.text


def test_a_wrong_fix_is_named_by_its_line(place, caplog):
    place(trace=written("id,time,x,y", "{v},{s},{x},{y}") + "1,31,900300,0\n")
    assert "leaps 900,000 m in 1 s to the position on line 12" in caplog.text


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("id,time,lat,lon", "{n},{s},{lat},{lon}", "no track has samples at two different times"),
        ("time,lat,lon", "{s},{lat},{lon}", "the same track is .* m away at the same time"),
        ("id,time,lat,lon", "{v},0.{s:06},{lat},{lon}", "cannot be right"),
        ("id,time,x,y", "{v},{of_day},{x},{y}", "past midnight"),
        ("Schiff,Zeit,Breite,Länge", "{v},{s},{lat},{lon}", "no column for x, y, time among"),
        ("id,time,where", '{v},{s},"{lat},{lon}"', "split the position into two columns"),
        ("sensor_id,time,x,y", "{v},{v}{s:03},{x},{y}", "pick 'sensor_id' or none"),
        ("id,date,lat,lon", "{v},{at:%Y-%m-%d},{lat},{lon}", "dates with no time of day"),
    ],
)
def test_what_cannot_be_right_is_refused(place, header, row, message):
    with pytest.raises(DataFileError, match=message):
        place(trace=written(header, row))
