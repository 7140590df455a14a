"""The suite's command, on a reference of three seeds that the tests make."""

import json
import re

import numpy as np
import pytest

from baselines import suite
from baselines.evaluation import Experiment, run_experiment
from baselines.scoring import reference
from itntn_env import Decision, load_scenario
from itntn_env.errors import PolicyError
from tests.evaluation.support import own

pytestmark = pytest.mark.slow

SEEDS = range(900_000, 900_003)
TASKS = {"small": "ilp", "overload": "ilp"}


def refuses_in_play(problem):
    if problem.users > 10:
        raise PolicyError("too many users for me")
    return np.zeros(problem.users, int)


class RefusesAtOnce:
    def check_scenario(self, scenario):
        if scenario.users.count < 10:
            raise PolicyError("too few users for me")

    def __call__(self, problem):
        return np.zeros(problem.users, int)


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    for module in ("tasks", "reference", "scores"):
        monkeypatch.setattr(f"baselines.scoring.{module}.SEEDS", SEEDS)
    for module in ("tasks", "reference"):
        monkeypatch.setattr(f"baselines.scoring.{module}.TASKS", TASKS)
    monkeypatch.setattr(reference, "FOLDER", tmp_path / "stored")
    monkeypatch.setattr(reference, "BASELINES", ("ilp", "greedy", "rua"))
    monkeypatch.setattr(reference, "SHIPPED_AGENTS", ())

    def run(*arguments):
        capfd.readouterr()
        return suite.main(["--jobs", "1", *map(str, arguments)]), *capfd.readouterr()

    assert run("--make-reference", "--tasks", "small")[0] == 0
    return run


def edit_stored(change):
    path = reference.FOLDER / "small.json"
    change(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))


class Unfinished(RefusesAtOnce):
    notes = ("its training was cut short",)

    def check_scenario(self, scenario):
        pass


def test_a_policys_notes_reach_the_table_and_the_file(command, tmp_path):
    flags = "--policies", f"{__name__}:Unfinished", "--tasks", "small", "--out", tmp_path / "out"
    status, table, _ = command(*flags)
    assert status == 0
    assert "its training was cut short" in " ".join(table.split())
    assert "its training was cut short" in (tmp_path / "out/suite.json").read_text()


def test_scores_are_the_evaluators_paired_ratios(command, tmp_path):
    flags = (
        "--tasks",
        "small",
        "--policies",
        f"Mine={own('best_link')}",
        "--out",
        tmp_path / "run",
    )
    status, out, _ = command(*flags, "--json")
    (row,) = json.loads(out)["rows"]
    assert (status, row["task"], row["policy"], row["best_rule"]) == (0, "small", "Mine", "ilp")
    experiment = Experiment(
        config="small", policies=[own("best_link"), "ilp"], episodes=3, seed=SEEDS[0]
    )
    ratio = run_experiment(experiment, progress=False).ratio(own("best_link"), "ilp")
    assert 0 < ratio.mean < 1
    for name in ("reward_vs_best_rule", "reward_vs_bound"):
        assert row["metrics"][name] == pytest.approx(ratio._asdict())
    assert (tmp_path / "run/suite.json").read_text() == out

    _, table, err = command(*flags)
    assert "resuming: 3 of 3" in err
    assert f"{ratio:.4f}" in table


def test_a_policy_that_refuses_a_task_is_marked_and_the_rest_go_on(command):
    command("--make-reference", "--tasks", "overload", "--policies", "ilp")
    policies = (f"A={__name__}:refuses_in_play", f"B={__name__}:RefusesAtOnce", "rua")
    status, out, _ = command("--policies", *policies, "--json")
    rows = json.loads(out)["rows"]
    assert status == 0
    assert {(r["task"], r["policy"]): r["refused"] for r in rows if not r["metrics"]} == {
        ("small", "B"): "too few users for me",
        ("overload", "A"): "too many users for me",
    }
    assert len(rows) == 6
    assert "B (refused)" in command("--policies", *policies, "--tasks", "small")[1]


def test_a_run_of_other_tasks_adds_to_the_saved_scores(command, tmp_path):
    command("--make-reference", "--tasks", "overload", "--policies", "ilp")
    file, rows = tmp_path / "run/suite.json", {}
    for task in ("small", "overload", "small"):
        out = command("--policies", "rua", "--tasks", task, "--out", file.parent, "--json")[1]
        (rows[task],) = json.loads(out)["rows"]
        assert json.loads(file.read_text())["rows"] == list(rows.values())

    file.write_text("[1]")
    status, _, err = command("--policies", "rua", "--tasks", "small", "--out", file.parent)
    assert (status, "choose another folder" in err, file.read_text()) == (2, True, "[1]")


def eastward(problem):
    return Decision(velocity_mps=np.tile([3.0, 0, 0], (problem.nodes, 1)))


def test_a_task_with_controls_is_stored_piece_by_piece_and_scores_decisions(
    command, monkeypatch, tmp_path
):
    monkeypatch.setattr(reference, "controllers_for", lambda scenario: ("hold",))
    monkeypatch.setattr(reference, "BASELINES", ("hold", "k-means"))
    assert "3/3 bounds proven" in command("--make-reference", "--tasks", "carnival")[2]
    err = command("--make-reference", "--tasks", "carnival", "--policies", "k-means")[2]
    assert (re.findall(r"playing (\S+)", err), "bounds" in err) == (["k-means"], False)

    flags = ("--tasks", "carnival", "--policies", f"{__name__}:eastward", "clairvoyant", "--json")
    status, first, err = command(*flags, "--out", tmp_path / "run", "--jobs", 2)
    assert status == 0, err
    mine, planner = json.loads(first)["rows"]
    assert (mine["best_rule"], mine["metrics"]["flown_m"]["mean"] > 0) == ("k-means", True)
    # The reward is the share of the users who are served, so serving them all earns 1.
    assert mine["metrics"]["reward_vs_bound"] == pytest.approx(mine["metrics"]["acceptance"])
    assert "the future depends on the decisions" in planner["refused"]
    _, again, err = command(*flags, "--out", tmp_path / "run")
    assert (again, "resuming: 3 of 3" in err) == (first, True)


def test_a_policy_that_fails_stops_the_suite_and_names_the_task(command):
    status, _, err = command("--tasks", "small", "--policies", own("too_short"))
    assert status == 2
    assert re.search("on small, policy .*too_short' failed at seed 900000", err)


def test_a_changed_scenario_is_refused(command, monkeypatch):
    changed = load_scenario("small", {"tiers.hap.bbus": 3})
    monkeypatch.setattr(reference, "load_scenario", lambda task: changed)
    for flags in (("--policies", "rua"), ("--make-reference",)):
        status, _, err = command("--tasks", "small", *flags)
        assert status == 2
        assert "the preset 'small' or its seeds have changed" in err


def test_changed_code_gets_a_notice_and_only_its_reference_is_made_again(command):
    before = reference.load_reference("small")
    edit_stored(lambda c: c["policies"]["greedy"]["metrics"].update(reward=[[1.0, 1.0, 1.0]]))
    assert (
        "cannot be compared with published" in command("--tasks", "small", "--policies", "rua")[2]
    )
    _, _, err = command("--make-reference", "--tasks", "small")
    assert re.findall(r"playing (\w+)", err) == ["greedy"]
    after = reference.load_reference("small")
    assert after.policies["greedy"].metrics["reward"] == before.policies["greedy"].metrics["reward"]
    assert after.policies["ilp"] == before.policies["ilp"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content.update(version=2), "format version 2"),
        (lambda content: content.update(suite_version=0), "another suite version"),
        (lambda content: content.pop("seeds"), "is damaged"),
        (lambda content: content["policies"].pop("ilp"), "lacks a rule or the bound"),
    ],
)
def test_a_reference_that_does_not_apply_is_refused(command, change, message):
    edit_stored(change)
    status, _, err = command("--tasks", "small", "--policies", "rua")
    assert (status, message in err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a policy"),
        (["--policies", "rua", "--tasks", "papr"], "did you mean 'paper'"),
        (["--policies", "rua", "--tasks", "paper,3gpp"], "by spaces"),
        (["--policies", "rua", "--leaderboard"], "leave out --policies"),
    ],
)
def test_bad_input(capfd, arguments, message):
    assert suite.main(arguments) == 2
    assert message in capfd.readouterr().err
