import pickle

import numpy as np
import pytest
from pydantic import ValidationError

from itntn_env.data import reading
from itntn_env.data.placement import Placement
from itntn_env.errors import DataFileError
from itntn_env.scenario.data_files import Origin, PositionsFile

SITES = "lat,lon\n48.00,16\n48.02,16\n"
FAR_TRACE = "id,t,x,y\na,0,20000,9000\na,10,20100,9000\n"


def test_degrees_have_their_wgs84_lengths(place):
    # At 45°, a degree of latitude is 111,132 m and a degree of longitude is 78,847 m.
    sites = place(sites="lon,lat\n7,45.01\n7.01,45\n", origin={"lat": 45, "lon": 7}).sites_m["mbs"]
    np.testing.assert_allclose(sites, [[0, 1111.32], [788.47, 0]], atol=0.06)


def test_all_files_share_the_centre_of_the_sites(place):
    placed = place(
        sites=SITES, users="lat,lon\n48.02,16\n", trace="id,t,lat,lon\na,0,48,16\na,9,48.01,16\n"
    )
    np.testing.assert_allclose(placed.sites_m["mbs"], [[0, -1112], [0, 1112]], atol=1)
    np.testing.assert_allclose(placed.user_positions_m, [[0, 1112]], atol=1)
    np.testing.assert_allclose(placed.trace.positions_m, [[0, -1112], [0, 0]], atol=1)


def test_without_sites_the_users_give_the_origin_and_then_the_trace(place):
    trace = "id,t,lat,lon\na,0,48,16\na,9,48,16\n"
    assert place(users=SITES, trace=trace).trace.positions_m[0, 1] == pytest.approx(-1112, abs=1)
    assert place(trace=trace).trace.positions_m[0] == pytest.approx([0, 0], abs=0.1)


def test_the_date_line_is_no_edge(place):
    sites = place(sites="lat,lon\n0,179.99\n0,-179.99\n").sites_m["mbs"]
    np.testing.assert_allclose(sites, [[-1113.2, 0], [1113.2, 0]], atol=0.1)


def test_sites_across_the_world_give_the_densest_place(place, caplog):
    world = "lat,lon\n-33.9,151.2\n40.7,-74\n48,16\n48.01,16\n48.02,16\n35.7,139.7\n"
    np.testing.assert_allclose(place(sites=world).sites_m["mbs"][:, 1], [-1112, 0, 1112], atol=1)
    assert "densest, at {lat: 48.01, lon: 16}" in caplog.text
    assert "dropped 3 of 6 sites" in caplog.text


def test_a_dropped_site_does_not_pull_the_origin(place):
    sites = place(sites=SITES + "48.01,16\n48.13,16\n").sites_m["mbs"]
    np.testing.assert_allclose(sites[:, 1], [-1112, 1112, 0], atol=1)


def test_sites_are_merged_but_users_are_not(place, caplog):
    rows = "x,y\n9,9\n3000,4000\n9,9.0\n3000,4001\n9,9\n"
    placed = place(sites=rows, users=rows)
    assert placed.sites_m["mbs"].tolist() == [[9, 9], [3000, 4000]]
    assert len(placed.user_positions_m) == 4
    for count in ["merged 2 of 5", "dropped 1 of 3 sites", "dropped 1 of 5 positions"]:
        assert count in caplog.text


def test_nothing_inside_names_the_nearest_line_and_an_origin_that_works(place):
    utm = "easting,northing\n601000,5340000\n600000,5340000\n"
    with pytest.raises(DataFileError, match=r"line 3: nothing.*{x_m: 600500, y_m: 5340000}"):
        place(sites=utm)
    placed = place(sites=utm, origin={"x_m": 600500, "y_m": 5340000})
    assert placed.sites_m["mbs"].tolist() == [[500, 0], [-500, 0]]
    with pytest.raises(DataFileError, match=r"line 2: nothing.*{lat: 48.01, lon: 16}"):
        place(sites=SITES, origin={"lat": 0, "lon": 0})


def test_a_trace_in_metres_is_centred_only_if_it_does_not_fit(place, caplog):
    fits = place(trace="id,t,x,y\na,0,2000,900\na,10,2100,900\n")
    assert fits.trace.positions_m.tolist() == [[2000, 900], [2100, 900]]
    assert "centred" not in caplog.text
    assert place(trace=FAR_TRACE).trace.positions_m.tolist() == [[-50, 0], [50, 0]]
    assert "{x_m: 20050, y_m: 9000}" in caplog.text


def test_a_trace_never_moves_against_sites_in_metres(place):
    with pytest.raises(DataFileError, match="trace, line 2: nothing is left"):
        place(sites="x,y\n0,0\n", trace=FAR_TRACE)
    placed = place(sites="x,y\n20000,9500\n", trace=FAR_TRACE, origin={"x_m": 2e4, "y_m": 9e3})
    assert placed.sites_m["mbs"].tolist() == [[0, 500]]
    assert placed.trace.positions_m.tolist() == [[0, 0], [100, 0]]


def test_a_file_is_parsed_and_reported_once_until_it_changes(place, caplog):
    parsed = reading.read_positions.cache_info().misses
    first = place(sites="x,y\n1,2\n1,2\n")
    assert place(sites="x,y\n1,2\n1,2\n") == first
    assert reading.read_positions.cache_info().misses == parsed + 1
    assert len(caplog.records) == 1
    assert place(sites="x,y\n1,3\n1,3\n").sites_m["mbs"].tolist() == [[1, 3]]
    assert len(caplog.records) == 2


def test_placements_compare_by_content_and_need_no_file(place, tmp_path):
    placed = place(sites="x,y\n1,2\n", trace="id,t,x,y\na,0,5,6\na,1,5,6\n")
    assert placed == place(sites="Y;X\n2;1\n", trace="id,t,x,y\nb,7,5,6\nb,8,5,6\n")
    assert placed != place(sites="x,y\n1,2\n", trace="id,t,x,y\na,0,5,6\na,1,5,7\n")
    assert place(sites="x,y\n1,2\n") != place(users="x,y\n1,2\n") != Placement()
    (tmp_path / "trace").unlink()
    assert pickle.loads(pickle.dumps(placed)).trace.positions_m.tolist() == [[5, 6], [5, 6]]


@pytest.mark.parametrize("origin", [{}, {"lat": 1}, {"lat": 91, "lon": 0}, {"lat": 1, "y_m": 2}])
def test_an_origin_needs_a_valid_pair(origin):
    with pytest.raises(ValidationError):
        Origin(**origin)


def test_a_bare_path_stands_for_a_file():
    assert PositionsFile.model_validate("a.csv") == PositionsFile(file="a.csv")
