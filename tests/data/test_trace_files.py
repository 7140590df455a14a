import gzip
import math

import numpy as np
import pytest

from itntn_env.errors import DataFileError

FCD = """<?xml version="1.0" encoding="UTF-8"?>
<!-- <configuration><fcd-output.geo value="false"/></configuration> -->
<fcd-export>
  <timestep time="0.00"><vehicle id="Ä" x="0" y="50" speed="10"/></timestep>
  <timestep time="10.00"><vehicle id="Ä" x="100" y="50" speed="10"/></timestep>
</fcd-export>
"""
NS2_START = "$node_(0) set X_ 0.0\n$node_(0) set Y_ 50.0\n$node_(0) set Z_ 0.0\n"
NS2 = NS2_START + '$ns_ at 0.0 "$node_(0) setdest 100.0 50.0 10.0"\n'


def csv_trace(first, second):
    return f"id;time;x;y\na;{first};0;50\na;{second};100;50\n"


def path_m(placed, times_s, track=0):
    trace = placed.trace
    own = slice(*trace.offsets[track : track + 2])
    axes_m = trace.positions_m[own].T
    return np.column_stack([np.interp(times_s, trace.time_s[own], axis) for axis in axes_m])


ONE_JOURNEY = {
    "seconds": csv_trace(0, 10),
    "decimal commas": csv_trace("0,5", "10,5"),
    "unix time": csv_trace(1700000000.25, 1700000010.25),
    "rows out of order and repeated": "t,y,x,Vehicle ID\n10,50,100,a\n0,50,0,a\n10,50,100,a\n",
    "one id typed two ways": "id,t,x,y\né 1,0,0,50\ne\u0301\u00a01 ,10,100,50\n",
    "one id in two encodings": b"id,t,x,y\n\xe9,0,0,50\n\xc3\xa9,10,100,50\n",
    "iso dates": csv_trace("2023-12-31T23:59:55", "2024-01-01 00:00:05.000"),
    "time zones": csv_trace("2024-03-31T01:59:55+01:00", "2024-03-31T01:00:05Z"),
    "day first": csv_trace("31/01/2024 23:59:55", "01/02/2024 00:00:05"),
    "month first": csv_trace("1/31/2024 11:59:55 PM", "2/1/2024 12:00:05 AM"),
    "either first, on one day": csv_trace("03/04/2024 9:00:00", "03/04/2024 9:00:10"),
    "two-digit years, on one day": csv_trace("3/4/24 9:00:00", "3/4/24 9:00:10"),
    "a weekday": "id,day,time,x,y\na,Monday,9:59:55,0,50\na,Monday,10:00:05,100,50",
    "dotted dates": csv_trace("03.04.2024 23:59:55", "04.04.2024 00:00:05"),
    "month names": csv_trace("3 Apr 2024 23:59:55", "April 4, 2024 00:00:05"),
    "durations from pandas": csv_trace("0 days 23:59:55", "1 days 00:00:05"),
    "times from ns-3": csv_trace("+0s", "+1e+10ns"),
    "no position in metres": csv_trace(0, 10) + "a;5;-9999;-9999\n",
    "the ONE simulator": "0 10 0 100 50 50\n0 a 0 50\n10 a 100 50\n",
    "clock times": csv_trace("9:59:55", "10:00:05"),
    "a date column": "id,date,time,x,y\na,2024-01-01,23:59:55,0,50\na,2024-01-02,00:00:05,100,50",
    "sumo": FCD,
    "sumo gzipped": gzip.compress(FCD.encode()),
    "sumo in utf-16": FCD.encode("utf-16"),
    "sumo in latin-1": FCD.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "sumo after a blank line": "\n" + FCD,
    "sumo with readable times": FCD.replace('"0.00"', '"23:59:55"').replace("10.00", "1:00:00:05"),
    "sumo pedestrians": FCD.replace("vehicle", "person"),
    "sumo with a short clock": FCD.replace('"0.00"', '"0:0:0.00"'),
    "sumo as csv": "timestep_time;vehicle_id;vehicle_x;vehicle_y\n0;;;\n1;a;0;50\n11;a;100;50\n12",
    "bonnmotion": "0.0 0.0 50.0 10.0 100.0 50.0\n0.0 5.0 5.0\n",
    "bonnmotion with one node": "0.0 0.0 50.0 10.0 100.0 50.0\n",
    "bonnmotion with heights that could be times": "#3D\n0 0 50 5 10 100 50 60 70 100 50 60\n",
    "bonnmotion with heights": "#3D\n0.0 0.0 50.0 9.0 10.0 100.0 50.0 9.0\n0.0 5.0 5.0 9.0\n",
    "bonnmotion's setdest with a height": NS2.replace("50.0 10.0", "50.0 75.0 12.5"),
    "bonnmotion's setdest with a status": (
        NS2.replace("$node_(0) set Z_ 0.0\n", "").replace(" 10.0", " 10.0 2.0")
        + 'set RoutingAgent [$node_(0) agent 255]\n$ns_ at 10.0 "$RoutingAgent deactivate"\n'
    ),
    "bonnmotion's pauses and empty legs": (
        NS2.replace("100.0", "1.0E2")
        + '# $ns_ at 10.0 "$node_(0) setdest 100.0 50.0 0.0"\n'
        + '$ns_ at 11.0 "$node_(0) setdest 100.0 50.0 NaN"\n'
    ),
    "ns-2": NS2,
    "ns-2 with remarks": f"# nodes: 1\n{NS2}$god_ set-dist 0 1 2\n",
    "ns-2 as a Tcl script names it": "set opt(nn) 1\n" + NS2.replace("$ns_", "$ns"),
    "ns-2 with the start last": NS2.removeprefix(NS2_START) + NS2_START,
}

BAD_TRACES = [
    ("id,frame,x,y\na,0,1,2\n", "line 1: found no column for time"),
    ("id,time,x,y\na,0,1,2\n,1,1,2\n,2,1,2\nb,0,5,5\n", "line 3: .*no id"),
    (csv_trace(0, "soon"), "line 3: in column 'time'"),
    (csv_trace(5, 5), "no track has samples at two different times"),
    (csv_trace(0, "2024-01-01T00:00:00"), "line 3: .*line 2 has a number"),
    (csv_trace("2024-01-01T00:00Z", "2024-01-01T00:01"), "line 3: .*time zone"),
    (csv_trace("03/04/2024 23:59", "04/04/2024 00:01"), "line 2: .*ambiguous; set `time_format`"),
    (csv_trace("13/04/2024 23:59", "04/14/2024 00:01"), "line 2: .*ambiguous"),
    (csv_trace("23:59:55", "00:00:05"), "line 2: .*past midnight"),
    ("id,t,x,y\na,10,3,0\na,0,2,0\na,86390,1,0\na,86380,0,0\n", "line 2: .*past midnight"),
    ("id,date,t,x,y\na,2024-01-01,2359,0,0\na,2024-01-02,0001,9,0\n", "time_format: '%H%M'"),
    (csv_trace("03/04/24 23:59", "04/04/24 00:01"), "line 2: .*ambiguous"),
    (csv_trace("03 04 2024 23:59", "04 04 2024 00:01"), "line 2: .*not a known form"),
    ("t,x,y\n1700000000,0,0\n0,5,0\n1700000010,9,0\n", "line 3: .*decades before"),
    ("1,2024-01-01 10:00:00,POINT(45 7)\n", "line 1: the file has no header row"),
    ("0.0 1.0 2.0 5.0 3.0 4.0 9.0\n", "line 1: .*convert it with BonnMotion's NSFile"),
    (NS2.replace(" 50.0", " 50.5").replace("100.0", "3.0"), "look like a longitude"),
    (csv_trace("12:30", "12:40"), "line 2: .*set `time_format`"),
    (csv_trace(1700000000000, 1700000010000), "line 2: .*set `time_unit`"),
    (csv_trace(45356.416667, 45356.416782), "line 2: .*spreadsheet dates"),
    (FCD[: FCD.index('x="100"')], "line 5: the file is cut off"),
    (FCD.removesuffix("</fcd-export>\n"), "line 6: the file is cut off"),
    ("\n" + FCD.replace('x="100"', ""), "line 6: <vehicle> has no 'x' attribute"),
    (FCD.replace('x="100"', 'x="NaN"'), "line 5: .*not a finite number"),
    (FCD.replace("false", "true").replace('y="50"', 'y="95"'), "line 4: latitude 95"),
    ("<routes/>", "line 1: expected SUMO's <fcd-export>"),
    ("<fcd-export/>", "holds no positions"),
    ('<!DOCTYPE a [<!ENTITY e "1">]><fcd-export>&e;</fcd-export>', "line 1: XML entities"),
    (NS2[:-5], "line 4: .*cut off"),
    (NS2.replace(" 10.0", " -1"), "line 4: the speed -1 is negative"),
    (NS2.removeprefix(NS2_START), "line 1: node 0 has no start"),
]


@pytest.mark.parametrize("form", ONE_JOURNEY)
def test_every_format_gives_the_same_journey(place, form):
    path = path_m(place(trace=ONE_JOURNEY[form]), [0, 2.5, 10])
    np.testing.assert_allclose(path, [[0, 50], [25, 50], [100, 50]], atol=1e-6)


@pytest.mark.parametrize(("content", "message"), BAD_TRACES, ids=[row[1] for row in BAD_TRACES])
def test_a_bad_trace_is_refused_with_its_name_and_line(place, content, message):
    with pytest.raises(DataFileError, match=f"trace[,:].*{message}"):
        place(trace=content)


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        (1700000000000, 1700000010000, {"time_unit": "ms"}),
        (45356.5, 45356.5 + 10 / 86400, {"time_unit": "days"}),
        ("03/04/24 23:59:55", "04/04/24 00:00:05", {"time_format": "%d/%m/%y %H:%M:%S"}),
    ],
)
def test_options_say_how_to_read_times(place, first, second, options):
    placed = place(trace=csv_trace(first, second), **options)
    assert placed.trace.time_s == pytest.approx([0, 10], abs=1e-4)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["2024-10-27 02:58:30", "2024-10-27 02:59:30", "2024-10-27 02:00:30"], "summer time"),
        (["12:58:30", "12:59:30", "01:00:30"], "12-hour clock"),
    ],
)
def test_a_clock_that_is_set_back_does_not_reorder_the_rows(place, times, cause):
    def trace(times):
        return "t,x,y\n" + "".join(f"{at},{600 * row},0\n" for row, at in enumerate(times))

    times = [times[0].replace(":58:", ":57:"), *times]
    with pytest.raises(DataFileError, match=f"line 5: .*{cause}"):
        place(trace=trace(times))
    assert len(place(trace=trace(sorted(times)), start_s="random").trace.time_s) == 4


def test_dates_under_an_unusual_name_are_not_ignored(place):
    rows = ["05.03.2024,10:00:00,0,0", "05.03.2024,10:01:00,600,0", "06.03.2024,10:00:30,900,0"]
    trace = "Datum,time,x,y\n" + "\n".join(rows) + "\n"
    with pytest.raises(DataFileError, match=r"`columns: \{date: 'Datum'}`"):
        place(trace=trace)
    for date, times_s in ("Datum", [0, 60, 86_430]), ("none", [0, 30, 60]):
        placed = place(trace=trace, columns={"date": date}, start_s="random")
        assert placed.trace.time_s.tolist() == times_s


def test_a_file_that_ends_inside_a_time_gets_a_notice(place, caplog):
    place(trace="t,x,y\n100,0,0\n110,90,0\n12")
    assert "cut off? Line 4" in caplog.text


def test_each_day_may_be_a_track(place):
    trace = "day,t,x,y\n1,0,0,0\n1,9,90,0\n2,0,0,5\n2,9,90,5\n"
    assert place(trace=trace, columns={"id": "day"}).trace.time_s.tolist() == [0, 9, 0, 9]


def test_a_csv_option_on_another_format_is_refused(place):
    with pytest.raises(DataFileError, match="`time_unit` does not apply"):
        place(trace=FCD, time_unit="ms")


def test_sumo_marks_degrees_in_a_comment(place):
    geo = FCD.replace('x="0" y="50"', 'x="7" y="45"').replace('x="100" y="50"', 'x="7" y="45.001"')
    for placed in [place(trace=geo.replace("false", "true")), place(trace=geo, units="degrees")]:
        np.testing.assert_allclose(path_m(placed, [0, 10]), [[0, -55.57], [0, 55.57]], atol=0.01)
    with pytest.raises(DataFileError, match="set `units: degrees`"):
        place(trace=geo)


def test_sumo_csv_is_read_as_its_xml_is(place):
    rows = [(0, "vehicle", 0), (1, "vehicle", 9), (1, "person", 50), (2, "person", 51)]
    xml = "".join(
        f'<timestep time="{t}"><{kind} id="0" x="{x}" y="7"/></timestep>' for t, kind, x in rows
    )
    csv = "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n" + "".join(
        f"{t};0;{x};7;;;\n" if kind == "vehicle" else f"{t};;;;0;{x};7\n" for t, kind, x in rows
    )
    placed = place(trace=csv)
    assert placed.trace.positions_m[:, 0].tolist() == [0, 9, 50, 51]
    assert placed == place(trace=f"<fcd-export>{xml}</fcd-export>")
    assert placed == place(trace=csv, columns={"time": "timestep_time"})


def test_a_rounded_time_may_repeat(place, caplog):
    rows = [("10:00", 0), ("10:01", 200), ("10:01", 290), ("10:03", 600)]
    trace = "id,time,x,y\n" + "".join(f"1,25/06/2022 {at},{x},0\n" for at, x in rows)
    assert place(trace=trace, steps=180).trace.positions_m[:, 0].tolist() == [0, 200, 600]
    assert "same time: 1, from line 4" in caplog.text


def test_an_ns2_node_is_present_from_its_first_command_until_its_last_leg_ends(place):
    late = NS2.replace("(0)", "(1)").replace("at 0.0", "at 500.0")
    parked = NS2_START.replace("(0)", "(2)")
    trace = place(trace=NS2 + late + parked, start_s="random").trace
    assert (trace.enters_s.tolist(), trace.leaves_s.tolist()) == ([0, 500, 0], [10, 510, 510])
    assert place(trace=NS2 + late).trace.enters_s.tolist() == [0]


def test_ns2_nodes_that_stop_after_the_episode_are_like_any_tracks_that_last(place):
    slow = NS2.replace("(0)", "(1)").replace(" 10.0", " 5.0")
    same = "id,t,x,y\na,0,0,50\na,10,100,50\na,20,100,50\nb,0,0,50\nb,20,100,50\n"
    assert place(trace=NS2 + slow, steps=8) == place(trace=same, steps=8)
    assert place(trace=NS2 + slow, steps=15).trace.leaves_s.tolist() == [10, 20]


@pytest.mark.parametrize("speed", ["11.1132", "0.0001"], ids=["metres a second", "degrees"])
def test_ns2_in_degrees(place, speed):
    start = "$node_(0) set X_ 7.0\n$node_(0) set Y_ 45.0\n"
    trace = f'{start}$ns_ at 0 "$node_(0) setdest 7.0 45.001 {speed}"\n'
    with pytest.raises(DataFileError, match="set `units: degrees`"):
        place(trace=trace)
    placed = place(trace=trace, units="degrees", origin={"lat": 45, "lon": 7})
    np.testing.assert_allclose(path_m(placed, [5, 10]), [[0, 55.57], [0, 111.13]], atol=0.01)


def test_degrees_that_span_a_continent_are_not_taken_for_metres(place):
    flight = "id,t,x,y\na,0,2.5479,49.0097\na,7200,12.2389,41.8003\n"
    with pytest.raises(DataFileError, match="may be degrees"):
        place(trace=flight)


def test_an_ns2_node_waits_jumps_and_stops(place):
    orders = [(1, "setdest 30 90 25"), (5, "set X_ 500"), (5, "set Y_ 0"), (6, "setdest 900 0 10")]
    orders += [(8, "setdest 0 0 0")]
    trace = NS2_START + "".join(f'$ns_ at {at} "$node_(0) {order}"\n' for at, order in orders)
    expected = [[0, 50], [15, 70], [30, 90], [500, 0], [510, 0], [520, 0]]
    np.testing.assert_allclose(path_m(place(trace=trace), [1, 2, 4.9, 5, 7, 10]), expected)


@pytest.mark.parametrize("seed", range(5))
def test_ns2_agrees_with_stepping_each_second(place, seed):
    rng = np.random.default_rng(seed)
    orders = {int(at): rng.uniform(0, [300, 300, 60]) for at in rng.choice(50, 12, replace=False)}
    trace = NS2_START + "".join(
        f'$ns_ at {at} "$node_(0) setdest {x} {y} {speed}"\n'
        for at, (x, y, speed) in orders.items()
    )
    expected, order = [np.array([0.0, 50.0])], np.zeros(3)
    for second in range(60):
        order = orders.get(second, order)
        left_m = math.dist(order[:2], expected[-1])
        done = min(1, order[2] / left_m) if left_m else 0
        expected.append(expected[-1] + done * (order[:2] - expected[-1]))
    np.testing.assert_allclose(path_m(place(trace=trace, steps=60), range(61)), expected, atol=1e-6)
