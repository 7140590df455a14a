"""Where satellites are, against Skyfield, closed forms and figures measured with sgp4 alone."""

from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pytest
from pyproj import Geod
from skyfield.api import EarthSatellite, load, wgs84

from itntn_env import ITNTNEnv, preview_episode
from tests.element_files import (
    NOON,
    as_tle,
    from_file,
    satellite,
    scattered,
    tle_lines,
    under_orbits,
    walker,
)

TIMESCALE = load.timescale()  # from tables that come with Skyfield
MIXED = [
    *scattered(60),
    *scattered(40, 101, MEAN_MOTION=13.1659, INCLINATION=87.9),
    *scattered(4, 201, MEAN_MOTION=2.0061, INCLINATION=63.4, ECCENTRICITY=0.72),  # Molniya
    *scattered(4, 301, MEAN_MOTION=1.0027, INCLINATION=0.05),  # geostationary
]


def seen_by_skyfield(row, lat, lon, elapsed_s):
    """Elevation in degrees and range in metres."""
    start = datetime.fromisoformat(NOON)
    times = TIMESCALE.from_datetimes([start + timedelta(seconds=float(s)) for s in elapsed_s])
    times._nutation_angles_radians = np.zeros((2, len(times)))  # it cancels, and is slow
    orbit = EarthSatellite(*tle_lines(row)[1:], ts=TIMESCALE)
    elevation, _, distance = (orbit - wgs84.latlon(lat, lon)).at(times).altaz()
    return elevation.degrees, distance.m


@pytest.mark.slow
@pytest.mark.parametrize(("lat", "lon"), [(-33.92, 18.42), (0, 179.9), (48.14, 11.56), (88, -60)])
def test_elevation_and_range_agree_with_skyfield_up_to_300_km_out(tmp_path, lat, lon):
    overrides = {
        "episode": {"steps": 20, "tti_s": 97},
        "area": {
            "origin": {"lat": lat, "lon": lon},
            "user_radius_m": 300e3,
            "boundary_radius_m": 300e3,
        },
        "tiers.leo.count": 12,
        "tiers.leo.min_elevation_deg": 5,
    }
    problems = preview_episode(under_orbits(from_file(tmp_path, MIXED, as_tle), overrides), 0)
    ids, users_m, elevation_deg, distance_m = (
        np.array([getattr(problem, field) for problem in problems])
        for field in ("satellite_ids", "user_positions_m", "elevation_deg", "distance_m")
    )
    out_m, bearing_deg = np.hypot(*users_m.T).T, np.degrees(np.arctan2(*users_m.T)).T
    assert out_m.max() > 280e3
    assert len(np.unique(ids)) > 12
    for user in (out_m[0].argmax(), out_m[0].argmin(), np.flatnonzero(problems[0].mobile)[0]):
        for row in MIXED:
            ttis, slots = np.nonzero(ids == row["NORAD_CAT_ID"])
            for tti, slot in zip(ttis[::7], slots[::7], strict=True):
                way = bearing_deg[tti, user], out_m[tti, user]
                user_lon, user_lat, _ = Geod(ellps="WGS84").fwd(lon, lat, *way)
                angle_deg, range_m = seen_by_skyfield(row, user_lat, user_lon, [97 * tti])
                assert elevation_deg[tti, user, slot] == pytest.approx(angle_deg[0], abs=0.02)
                assert distance_m[tti, user, slot] == pytest.approx(range_m[0], abs=200)


@pytest.mark.slow
def test_a_satellite_holds_a_slot_exactly_while_skyfield_has_it_above_the_mask(tmp_path):
    overrides = {"episode": {"steps": 400, "tti_s": 23}, "tiers.leo.count": 20}
    problems = preview_episode(under_orbits(from_file(tmp_path, MIXED), overrides), 0)
    ids = np.array([problem.satellite_ids for problem in problems])
    for row in MIXED:
        elevation_deg, _ = seen_by_skyfield(row, -33.92, 18.42, 23 * np.arange(400))
        held, clear = (ids == row["NORAD_CAT_ID"]).any(axis=1), abs(elevation_deg - 25) > 0.02
        assert (held == (elevation_deg >= 25))[clear].all()
    assert len(np.unique(ids)) > 20  # so slots were used again


def test_a_pass_through_the_zenith_has_the_range_and_length_of_the_closed_forms():
    """Over the equator the Earth is round. The shell's first satellite starts at the zenith."""
    ring = walker(1, 1, inclination_deg=0, phasing=0, start="2026-01-01T00:00:00Z")
    overrides = {
        "episode": {"steps": 280, "tti_s": 1},
        "area": {"origin": {"lat": 0, "lon": 0}, "user_radius_m": 1},
        "tiers.leo.height_m": 600e3,
        "tiers.leo.min_elevation_deg": 10,
    }
    problems = preview_episode(under_orbits(ring, overrides), 0)
    first, static = problems[0], np.argmin(problems[0].mobile)
    assert first.node_positions_m[0] == pytest.approx([0, 0, 600e3], abs=1)
    earth_m, orbit_m, mask_rad = 6_378_137, 6_978_137, np.radians(10)
    reach_rad = np.arccos(earth_m * np.cos(mask_rad) / orbit_m) - mask_rad
    set_s = reach_rad / (np.sqrt(3.986004418e14 / orbit_m**3) - 2 * np.pi / 86_164.09)
    assert first.dwell_ttis[static, 0] == pytest.approx(set_s, abs=0.01)
    last = problems[int(set_s)]
    assert (last.satellite_ids[0], problems[int(set_s) + 1].satellite_ids[0]) == (1, 0)
    assert last.node_positions_m[0, 0] > 0  # it went east
    # TR 38.821, Table 4.2-2: the round trip at 10° and 600 km takes 12.89 ms.
    assert 2e3 * last.distance_m[static, 0] / 299_792_458 == pytest.approx(12.89, abs=0.05)
    change_deg = problems[101].elevation_deg[static, 0] - problems[99].elevation_deg[static, 0]
    assert problems[100].elevation_rate_deg_per_s[0] == pytest.approx(change_deg / 2, rel=1e-3)


def test_a_geostationary_satellite_has_a_day_left_and_ties_go_to_the_lowest_id(tmp_path):
    rows = [
        satellite(number, MEAN_MOTION=1.0027, INCLINATION=0.05, MEAN_ANOMALY=anomaly_deg)
        for number, anomaly_deg in ((30, 270), (10, 280), (20, 290))
    ]
    env = ITNTNEnv(under_orbits(from_file(tmp_path, rows), {"tiers.leo.count": 2}))
    env.reset(seed=0)
    assert env.problem.satellite_ids.tolist() == [10, 20]
    assert (env.problem.dwell_ttis[~env.problem.mobile] == 8640).all()


def sky_figures(orbits, lat, lon, tti_s, slots):
    """Over three hours: the count in view, the median pass, and handoffs an hour by two rules."""
    overrides = {
        "episode": {"steps": 10_800 // tti_s, "tti_s": tti_s},
        "area": {"origin": {"lat": lat, "lon": lon}, "user_radius_m": 1},
        "users.count": 1,
        "tiers.leo.count": slots,
    }
    problems = preview_episode(under_orbits(orbits, overrides), 0)
    ids = np.array([problem.satellite_ids for problem in problems])
    lengths = [[len(list(run)) * (id_ > 0) for id_, run in groupby(column)] for column in ids.T]
    whole_passes = [length for column in lengths for length in column[1:-1] if length]
    highest = [each.satellite_ids[np.nanargmax(each.elevation_deg[0])] for each in problems]
    kept = [-1]
    for problem in problems:
        if kept[-1] not in problem.satellite_ids:
            kept.append(problem.satellite_ids[problem.dwell_ttis[0].argmax()])
    in_view = (ids > 0).sum(axis=1)
    assert in_view.max() < slots
    handoffs = np.count_nonzero(np.diff(highest)) / 3, (len(kept) - 2) / 3
    return in_view, np.median(whole_passes) * tti_s, handoffs


@pytest.mark.slow
def test_a_walker_shell_gives_the_figures_that_sgp4_gives():
    """The figures were measured apart from this package, on 72 × 22 satellites above 25°."""
    in_view, median_pass_s, handoffs = sky_figures(walker(), -33.92, 18.42, tti_s=5, slots=30)
    assert in_view.mean() == pytest.approx(10.1, rel=0.1)
    assert median_pass_s == pytest.approx(245, rel=0.1)
    assert handoffs == pytest.approx((53, 13), rel=0.1)
    in_view, _, _ = sky_figures(walker(), 48, 11.6, tti_s=60, slots=30)
    assert in_view.mean() == pytest.approx(20.2, rel=0.1)
