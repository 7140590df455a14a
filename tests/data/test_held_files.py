"""An override keeps the content that a scenario holds of its files."""

import pickle

import pytest

from itntn_env.data import reading
from itntn_env.errors import DataFileError
from itntn_env.scenario.data_files import Origin, PositionsFile, TraceMobility, load_placement

FILES = {
    "sites.csv": "lat,lon\n48.00,16\n48.02,16\n48.01,16.01\n48.09,16\n",
    "users.csv": "lat,lon\n48.01,16\n48.011,16\n",
    "trace.csv": "id,t,lat,lon\n" + "".join(f"a,{t},48.01,{16 + t / 1e4}\n" for t in range(100)),
}
CENTRE = Origin(lat=48.01, lon=16)
NEED_NO_MORE = [{}, {"mobile_users": 9}, {"steps": 5}, {"start_s": 4, "tti_s": 0.5}]
NEED_MORE = [{"steps": 50}, {"start_s": "random"}, {"boundary_radius_m": 20_000}]


@pytest.fixture
def load(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def load(start_s=0.0, **changes):
        settings = {
            "sites": {"mbs": PositionsFile(file=str(tmp_path / "sites.csv"))},
            "users": PositionsFile(file=str(tmp_path / "users.csv")),
            "trace": TraceMobility(
                model="trace", file=str(tmp_path / "trace.csv"), start_s=start_s
            ),
            "origin": CENTRE,
            "boundary_radius_m": 5000,
            "tti_s": 1.0,
            "steps": 20,
            "mobile_users": 1,
        }
        return load_placement(**settings | changes)

    return load


@pytest.fixture(params=["changed", "gone"])
def spoil(request, tmp_path):
    def spoil():
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace("48.01,", "48.012,"))
            if request.param == "gone":
                (tmp_path / name).unlink()
        return request.param

    return spoil


@pytest.mark.parametrize("changes", NEED_NO_MORE, ids=str)
def test_held_content_outlives_its_file(load, spoil, changes):
    held, expected = pickle.loads(pickle.dumps(load())), load(**changes)
    spoil()
    overridden = load(held=held, **changes)
    assert overridden == expected
    assert load(held=overridden) == held


def test_the_centre_that_the_files_gave_is_held_too(load, spoil):
    held = load(origin=None)
    spoil()
    assert load(held=held, origin=None, mobile_users=2) == held


def test_a_file_that_is_held_whole_serves_any_area(load, spoil):
    whole = {"sites": {}, "start_s": "random"}
    other = {"boundary_radius_m": 700, "origin": None}
    held, expected = load(**whole), load(**whole, **other)
    spoil()
    assert load(held=held, **whole, **other) == expected != held


@pytest.mark.parametrize("changes", NEED_MORE, ids=str)
def test_more_of_a_file_is_read_only_if_it_is_unchanged(load, spoil, changes):
    held = load()
    assert load(held=held, **changes) == load(**changes) != held
    with pytest.raises(DataFileError, match=f"the file has {spoil()} since it was read"):
        load(held=held, **changes)


def test_another_process_repeats_no_notice(load, caplog, monkeypatch):
    pickled = pickle.dumps(load())
    assert "typical speed" in caplog.text
    caplog.clear()
    monkeypatch.setattr("itntn_env.data.source._notices_given", {})
    reading.read_tracks.cache_clear()
    load(held=pickle.loads(pickled), steps=50)
    assert not caplog.text
