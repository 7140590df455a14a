"""The code in the README, the docs and the examples runs, and their links lead somewhere."""

import inspect
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from examples import own_controller, own_rewards
from itntn_env import Decision, ITNTNEnv, Scenario, load_scenario
from itntn_env.scenario.yaml_text import parse_document
from tests.reference import problems

FILE_NAME = r"\w\.(csv|xml|txt|tle|gz|\w*json|yaml|\w*movements)\b"
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "examples/tutorial.ipynb"


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_python(*arguments, cwd=ROOT):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=lambda page: page.name)
def test_a_pages_python_runs(page, tmp_path):
    code = "\n".join(python_blocks(page)).replace("learn(100_000)", "learn(1)")  # one update
    (tmp_path / "page.py").write_text(code)
    run_python("page.py", cwd=tmp_path)


@pytest.mark.slow
def test_the_tutorial_runs_and_draws_its_figures(tmp_path):
    notebook = nbformat.read(TUTORIAL, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3


@pytest.mark.parametrize("page", [*PAGES, TUTORIAL], ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


@pytest.mark.slow
def test_the_policy_example_comes_near_the_optimum():
    share = re.search(r"\(([\d.]+)%\)", run_python("examples/own_policy.py"))[1]
    assert 85 < float(share) <= 100


@pytest.mark.slow
@pytest.mark.parametrize("example", ["own_mobility.py", "own_path_loss.py", "own_rewards.py"])
def test_a_model_example_gives_the_same_numbers_under_jobs(example):
    text = (ROOT / "examples" / example).read_text().replace("\\\n", "")
    command = shlex.split(re.search(r"python (-m .*)", text)[1])
    command += shlex.split("--policies greedy --episodes 4 --steps 5 --json")
    rewards = [
        json.loads(run_python(*arguments))["rows"][0]["metrics"]["reward"]
        for arguments in (
            [*command, "--jobs", "1"],
            [*command, "--jobs", "2"],
            [*command[:2], *command[6:], "--jobs", "1"],  # without the model
        )
    ]
    assert rewards[0] == rewards[1] != rewards[2]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_scenarios_load(page):
    """Those that name a file or a model of the reader's own cannot."""
    for block in re.findall(r"^```yaml\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        keys = parse_document(block, page.name).data
        if set(keys) <= {"extends", *Scenario.model_fields} and not re.search(FILE_NAME, block):
            assert load_scenario(keys).node_count > 0


def test_the_guides_small_cells_are_the_example_and_interfere_with_the_macro_stations():
    guide = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/own-problem.md").read_text(), re.DOTALL)
    shared = load_scenario(ROOT / "examples/small_cells.yaml")
    assert load_scenario(parse_document(guide[1], "guide").data) == shared
    together, apart = (next(problems(shared, o)) for o in ({}, {"tiers.sbs.spectrum": "sbs"}))
    in_band = together.tier_kind == 0
    assert (together.sinr_db < apart.sinr_db)[:, in_band].all()
    assert (together.sinr_db == apart.sinr_db)[:, ~in_band].all()


@pytest.mark.parametrize(
    ("page", "controller", "preset"),
    [("flight", "step_uphill", "carnival"), ("energy", "sleep_at_night", "sleep")],
)
def test_a_guides_controller_is_the_example_and_beats_doing_nothing(page, controller, preset):
    controller = getattr(own_controller, controller)
    assert inspect.getsource(controller) in (ROOT / f"docs/{page}.md").read_text()
    env, returns = ITNTNEnv(preset, {"episode.start_hour": 3}), []
    for policy in (controller, lambda problem: Decision()):
        env.reset(seed=0)
        returns.append(sum(env.follow(policy(env.problem))[1] for _ in range(10)))
    assert returns[0] > returns[1]


def test_the_reward_examples_match_a_worked_example():
    problem = next(problems("3gpp", {"users.count": 3, "area.user_radius_m": 10}))
    # The platform has 20 W on 51 BBUs, and the drone 5 W.
    bbus, bbu_bps = problem.bbus_needed[0, 3], problem.rate_per_bbu_bps
    profit = problem.min_rate_bps[0] / 1e6 - 0.5 * bbus * 20 / 51
    assert own_rewards.profit(problem, 0.5)[0, 3] == pytest.approx(profit)
    outcome = problem.score([3, 4, 3])
    rates_mbps = np.array([25.5 * bbu_bps[0, 2], 51 * bbu_bps[1, 3], 25.5 * bbu_bps[2, 2]]) / 1e6
    fairness = own_rewards.proportional_fairness(problem, outcome)
    assert fairness == pytest.approx(np.log(np.prod(1 + rates_mbps)))
    assert own_rewards.satellite_share(problem, problem.score([3, 0, 5])) == 0.5
