"""A tier's `orbits`: which element sets it takes, what it refuses, and what it gives notice of."""

import pickle
import re
import shutil
from pathlib import Path

import pytest

from itntn_env import InputError, ITNTNEnv, load_scenario
from itntn_env.simulation.orbits import tiers
from tests.element_files import (
    NOON,
    as_json,
    as_tle,
    from_file,
    satellite,
    scattered,
    under_orbits,
    walker,
)


def taken(orbits, field="satellite_id"):
    return under_orbits(orbits).elements["leo"].sets[field].tolist()


def test_names_is_a_glob_in_either_letter_case(tmp_path, caplog):
    names = ["IRIDIUM 7 [-]", "IRIDIUM 33 DEB", "IRIDIUM 7", "ONEWEB-1", "STARLINK-9 [DTC]"]
    rows = [satellite(number, OBJECT_NAME=name) for number, name in enumerate(names, start=1)]
    assert taken(from_file(tmp_path, rows, as_tle, names="iridium ?")) == [1, 3]
    assert taken(from_file(tmp_path, rows, as_tle, names="*DTC*")) == [5]
    assert not caplog.records
    assert taken(from_file(tmp_path, rows, as_tle, names="IRIDIUM*")) == [1, 2, 3]
    assert "named as debris (DEB) or rocket bodies (R/B): 1" in caplog.text
    with pytest.raises(InputError, match=r"no satellite matches .* 'IRIDIUM\*'"):
        taken(from_file(tmp_path, rows, names="KUIPER*"))


@pytest.mark.parametrize(
    ("revolutions", "eccentricity", "height"), [(1.0027, 0, "35,7"), (2.006, 0.72, "39,3")]
)
def test_high_orbits_among_low_ones_get_a_notice(
    tmp_path, caplog, revolutions, eccentricity, height
):
    high = scattered(3, 100, OBJECT_NAME="FAR", MEAN_MOTION=revolutions, ECCENTRICITY=eccentricity)
    mixed = [*scattered(5), *scattered(2, 50, MEAN_MOTION=13.1), *high]
    for rows, keys in (high, {}), (mixed, {"names": "DEMO*"}):
        taken(from_file(tmp_path, rows, **keys))
    assert not caplog.records
    taken(from_file(tmp_path, mixed))
    assert re.search(rf"up to {height}\d\d km: 3; .* `names` .* 'DEMO\*'", caplog.text)


@pytest.mark.parametrize("model", ["walker", "elements"])
def test_satellites_that_serve_in_two_tiers_get_a_notice(tmp_path, caplog, model):
    orbits, other, shared = walker(), {"height_m": 1200e3}, {}
    if model == "elements":
        orbits = from_file(tmp_path, scattered(30), names="DEMO-1*")
        other, shared = ({"orbits": orbits | {"names": glob}} for glob in ("DEMO-2*", "*7"))
    for keys, is_shared in (other, False), ({"count": 0}, False), (shared, True):
        ITNTNEnv(under_orbits(orbits, {"tiers.x": {"like": "leo", **keys}}))
        assert ("tiers.x: the same satellites serve in leo" in caplog.text) == is_shared


@pytest.mark.parametrize(("start", "anomaly_deg"), [("06-11", 10), ("06-19", 20), ("random", 20)])
def test_of_several_epochs_the_nearest_is_kept(tmp_path, start, anomaly_deg):
    rows = [satellite(EPOCH=f"2026-06-{day}T00:00:00", MEAN_ANOMALY=day) for day in (30, 10, 20)]
    orbits = from_file(tmp_path, rows, start=start if start == "random" else f"2026-{start}")
    assert taken(orbits, "mean_anomaly_deg") == [anomaly_deg]


def test_a_start_far_from_the_epochs_gets_a_notice_and_then_an_error(tmp_path, caplog):
    taken(from_file(tmp_path, scattered(3), start="2026-06-27T05:00:00Z"))
    assert not caplog.records
    taken(from_file(tmp_path, scattered(3), start="2026-06-12T06:00:00Z"))
    assert "is 8.0 days from the epochs" in caplog.text
    with pytest.raises(InputError, match=r"91\.0 days .* 90 days; set `start` near 2026-06-20T06"):
        taken(from_file(tmp_path, scattered(3), start="2026-09-19T06:00:00Z"))


def test_a_stale_satellite_among_fresh_ones_is_left_out(tmp_path, caplog):
    rows = [*scattered(3), satellite(4, EPOCH="2025-06-20T00:00:00")]
    assert taken(from_file(tmp_path, rows)) == [1, 2, 3]
    assert "over 90 days from the start: 1 of 4" in caplog.text


def test_satellites_that_cannot_fly_are_left_out_with_one_notice(tmp_path, caplog):
    broken = [
        satellite(901, MEAN_MOTION=16.4, BSTAR=0.05),  # comes down within hours
        satellite(902, MEAN_MOTION=19),
        satellite(903, MEAN_MOTION=0),
        satellite(904, ECCENTRICITY=0.5),
        satellite(905, ECCENTRICITY=1.2),
        satellite(906, MEAN_MOTION=16, BSTAR=0.02, EPOCH="2026-04-20T00:00:00"),  # long gone
        satellite(907, MEAN_MOTION=16.8, BSTAR=0.0),  # 60 km up, where sgp4 sees no error
    ]
    scenario = under_orbits(from_file(tmp_path, scattered(100) + broken))
    ITNTNEnv(scenario), ITNTNEnv(scenario)
    assert len(caplog.messages) == 1
    assert "decayed or cannot be propagated: 7 of 107" in caplog.text


@pytest.mark.parametrize("all_decayed", [False, True])
def test_an_empty_sky_gets_a_notice_and_still_runs(tmp_path, caplog, all_decayed):
    orbits = from_file(tmp_path, [satellite(MEAN_MOTION=19)]) if all_decayed else walker(6, 6)
    env = ITNTNEnv(under_orbits(orbits, {"area.origin": {"lat": 80, "lon": 0}}))
    assert "no satellite ever comes into view" in caplog.text
    env.reset(seed=0)
    assert env.step([1] * 12)[1] == 0


def test_shared_channels_get_a_notice_and_few_slots_do_not(caplog):
    ITNTNEnv(under_orbits(walker(), {"tiers.leo.count": 1, "tiers.leo.reuse": 1}))
    assert not caplog.records
    ITNTNEnv(under_orbits(walker(), {"tiers.leo.count": 7, "tiers.leo.reuse": 3}))
    assert "7 slots share 3 channels" in caplog.text


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"area.origin": None}, "area.origin.* place on Earth"),
        ({"tiers.hap.orbits": walker()}, "tiers.hap.orbits"),
        ({"tiers.leo.elevation_deg": 30}, "tiers.leo.elevation_deg.* beside orbits"),
        ({"tiers.leo.height_m": 550}, "tiers.leo.height_m.* too low for an orbit"),
        ({"tiers.leo.orbits.start": "tomorrow"}, "tiers.leo.orbits.start.* UTC time"),
        ({"tiers.leo.orbits.planes": 10_000}, "tiers.leo.orbits.planes.* over the limit"),
        ({"tiers.leo.orbits.inclination_deg": 200}, "tiers.leo.orbits.inclination_deg"),
        ({"tiers.leo.orbits": {"model": "walkr"}}, "tiers.leo.orbits.*walker"),
        ({"tiers.leo.orbits": {"model": "elements", "file": "absent"}}, "absent: no such file"),
        ({"episode": {"steps": 800, "tti_s": 3600}}, "tiers.leo.orbits.* 30 days"),
        ({"tiers.leo.orbits.planes": 9000, "episode.steps": 200_000}, "the limit is 500 MB"),
    ],
)
def test_a_wrong_key_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        ITNTNEnv(under_orbits(walker(), overrides))


def test_orbits_drop_an_inherited_placement_but_keep_the_count():
    keys = {"tiers.leo.orbits": walker(), "area.origin": {"lat": 0, "lon": 0}}
    scenario = load_scenario("3gpp", keys)
    leo = scenario.tiers.leo
    assert (leo.count, leo.ring_radius_m, leo.elevation_deg, leo.mask_deg) == (1, None, None, 10)
    overhead = load_scenario("3gpp", {"tiers.leo.elevation_deg": 90})
    alone = {f"tiers.{name}.count": 0 for name in ("mbs", "lap", "hap")}
    envs = [ITNTNEnv(each, alone) for each in (scenario, overhead)]
    for env in envs:
        env.reset(seed=0)
    assert envs[0].problem.rate_scale_bps == pytest.approx(envs[1].problem.rate_scale_bps)


def test_the_fingerprint_follows_the_orbits_and_not_the_file(tmp_path):
    def fingerprint(*arguments, **keys):
        return under_orbits(from_file(tmp_path, *arguments, **keys)).fingerprint()

    rows = scattered(5)
    same = fingerprint(rows[::-1], as_tle), fingerprint(rows, as_json, start="2026-06-20 14:00+02")
    assert set(same) == {fingerprint(rows)}
    others = fingerprint(rows[1:]), fingerprint(rows, start="random")
    assert len({*same, *others, fingerprint(scattered(5, BSTAR=0.0))}) == 4


def test_a_file_is_found_beside_its_scenario_and_then_carried(tmp_path, monkeypatch):
    (folder := tmp_path / "study").mkdir()
    name = Path(from_file(folder, scattered(40))["file"]).name
    (folder / "city.yaml").write_text(
        "extends: constellation\n"
        f"tiers: {{leo: {{orbits: {{model: elements, file: {name}, start: {NOON}}}}}}}"
    )
    scenario = load_scenario(folder / "city.yaml")
    ITNTNEnv(scenario)
    carried = pickle.loads(pickle.dumps(scenario))
    shutil.rmtree(folder)
    narrowed = load_scenario(carried, {"users.count": 9, "tiers.leo.orbits.names": "DEMO-1?"})
    assert narrowed.elements["leo"].sets["satellite_id"].tolist() == list(range(10, 20))
    monkeypatch.delattr(tiers, "_work_out")  # a worker does not search for passes again
    ITNTNEnv(carried).reset(seed=0)


def test_many_satellites_show_progress_once(capsys):
    for _ in range(2):
        ITNTNEnv(under_orbits(walker(100, 40)))
    shown = capsys.readouterr()
    assert (shown.out, shown.err.count("passes of 4,000 satellites: done")) == ("", 1)
