"""A resumed run never gives old numbers for changed code, wherever that code lives."""

import importlib
import json
import os
import subprocess
import sys
from types import ModuleType

import pytest
from baselines.evaluation.loaded_code import loaded_code

import baselines
from baselines.evaluation import Experiment, run_experiment
from baselines.evaluation.plan import make_plan
from baselines.first_fit import GreedySINR
from baselines.registry import BASELINES, SHIPPED_AGENTS
from baselines.rule import TUNED_FOLDER
from itntn_env.scenario.own_models import REGISTRIES
from tests.evaluation.support import ROOT, numbers

pytestmark = pytest.mark.usefixtures("no_figures")

# In each cell, {on} is 1 for a policy that serves users and 0 for one that serves nobody.
SERVE = "def serve(problem, on):\n    return (problem.value.argmax(axis=1) + 1) * on\n"
CELLS = {
    "function": "def mine(problem): return serve(problem, {on})",
    "lambda": "mine = lambda problem: serve(problem, {on})",
    "helper": "def on(): return {on}\ndef mine(problem): return serve(problem, on())",
    "constant": "ON = {on}\ndef mine(problem): return serve(problem, ON)",
    "dictionary": "KNOBS = dict(on={on})\ndef mine(problem): return serve(problem, KNOBS['on'])",
    "array": "W = np.full(5000, 1); W[2500] = {on}\ndef mine(p): return serve(p, W.min())",
    "data frame": "import pandas as pd\nT = pd.DataFrame(dict(on=[{on}]))\n"
    "def mine(problem): return serve(problem, T.on[0])",
    "default": "def mine(problem, *, on={on}): return serve(problem, on)",
    "closure": "def make(on): return lambda problem: serve(problem, on)\nmine = make({on})",
    "partial": "mine = functools.partial(serve, on={on})",
    "comprehension": "ON = {on}\ndef mine(problem): return [a * ON for a in serve(problem, 1)]",
    "cached helper": "@functools.cache\ndef on(): return {on}\ndef mine(p): return serve(p, on())",
    "vectorised helper": "on = np.vectorize(lambda a: a * {on})\n"
    "def mine(problem): return on(serve(problem, 1))",
    "compiled helper": "import numba\non = numba.njit(lambda: {on})\n"
    "def mine(problem): return serve(problem, on.py_func())",
    "base class": "class Base:\n    on = {on}\n"
    "class mine(Base):\n    def __call__(self, problem): return serve(problem, self.on)",
    "named tuple": "import collections\nT = collections.namedtuple('T', 'on', defaults=[{on}])\n"
    "def mine(problem): return serve(problem, T().on)",
    "property": "class mine:\n    on = property(lambda self: {on})\n"
    "    def __call__(self, problem): return serve(problem, self.on)",
    "object": "import dataclasses\n@dataclasses.dataclass\nclass Mine:\n    on: int\n"
    "    def __call__(self, problem): return serve(problem, self.on)\nmine = Mine({on})",
    "method": "class Mine:\n    def act(self, problem): return serve(problem, self.on)\n"
    "held = Mine(); held.on = {on}; mine = held.act",
    "named file": "np.save('on.npy', {on})\ndef mine(p): return serve(p, np.load('on.npy'))",
    "file with no suffix": "open('on', 'wb').write(b'{on}')\n"
    "def mine(problem): return serve(problem, int(open('on').read()))",
    "suffix added by a loader": "np.save('on', {on})\n"
    "def load(name): return np.load(name + '.npy')\n"
    "def mine(problem): return serve(problem, load('on'))",
    "folder": "import pathlib\npathlib.Path('net').mkdir(exist_ok=True); np.save('net/w', {on})\n"
    "def mine(problem): return serve(problem, np.load(pathlib.Path('net') / 'w.npy'))",
    "seed of NumPy": "RNG = np.random.RandomState({on})\n"
    "def mine(problem): return serve(problem, int(RNG.get_state()[1][0]))",
    "seed of Python": "import random\nRNG = random.Random({on})\n"
    "def mine(p): return serve(p, RNG.getstate() != random.Random(0).getstate())",
    "global generators": "from random import random\nfrom numpy.random import rand\n"
    "random(), rand()\ndef mine(problem): return serve(problem, {on} * (random() + rand() < 2))",
    "attribute by text": "import __main__\nON, NAME = {on}, 'ON'\n"
    "def mine(problem): return serve(problem, getattr(__main__, NAME))",
    "ufunc made by text": "on = np.frompyfunc(eval('lambda a: a * {on}'), 1, 1)\n"
    "def mine(problem): return on(serve(problem, 1)).astype(int)",
    "lookup by text": "ON = {on}\ndef mine(problem): return serve(problem, globals()['ON'])",
    "import by text": "import importlib\nON = {on}\n"
    "def mine(problem): return serve(problem, importlib.import_module('__main__').ON)",
    "baseline inside": "import baselines\ndef mine(p): return baselines.make('greedy')(p) * {on}",
}
MODELS = {
    "mobility": (
        "@itntn_env.register_mobility('own')\nclass Own:\n"
        "    def step(self, positions_m, tti_s, rng): return positions_m * helper()",
        {"mobility": {"model": "own"}},
    ),
    "path loss": (
        "@itntn_env.register_path_loss('own')\n"
        "def own(links): return 0 * links.distance_m + 90 + 90 * helper()",
        {"tiers.hap.path_loss": {"model": "own"}},
    ),
    "link value": (
        "@itntn_env.register_link_value('own')\ndef own(problem): return problem.value + helper()",
        {"reward.link_value": {"model": "own"}},
    ),
    "objective": (
        "@itntn_env.register_reward('own')\ndef own(problem, outcome): return helper()",
        {"reward.objective": {"model": "own"}},
    ),
}


@pytest.fixture
def cell(monkeypatch, tmp_path):
    """Runs source as a notebook does: in a `__main__` that has no file."""
    main = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)
    monkeypatch.chdir(tmp_path)
    for registry in REGISTRIES.values():
        monkeypatch.setattr(registry, "models", {})

    def run(source):
        exec(source, vars(main))
        return main

    run(f"import functools, itntn_env, numpy as np\n{SERVE}")
    return run


def play(policy, out="run", overrides=None, **options):
    """Each episode's reward, and its time, which shows whether it was played again."""
    overrides = {"users.count": 20} | (overrides or {})
    experiment = Experiment(overrides=overrides, policies={"mine": policy}, episodes=2, steps=3)
    episodes = run_experiment(experiment, out=out, progress=False, **options).episodes
    return episodes["reward"].tolist(), episodes["decision_ms"].tolist()


@pytest.mark.parametrize("name", CELLS)
def test_a_notebooks_policy_is_played_again_when_it_changes_and_only_then(cell, name):
    by_spec = list(CELLS).index(name) % 2 == 0

    def define_and_play(on):
        main = cell(CELLS[name].format(on=on))
        return play("__main__:mine" if by_spec else main.mine)

    first = define_and_play(1)
    assert min(first[0]) > 0
    assert (define_and_play(1) == first) == ("by text" not in name)
    assert define_and_play(0)[0] == [0, 0]


def test_what_cannot_be_checked_is_said(cell, caplog):
    main = cell(CELLS["lookup by text"].format(on=1))
    play(main.mine)
    play(main.mine)
    assert "cannot be checked for changes (mine calls globals())" in caplog.text


@pytest.mark.parametrize(
    "line", ["SEEN.append(1)", "with open('calls.csv', 'a') as f: f.write('1')"]
)
def test_a_policy_that_counts_or_logs_its_calls_still_resumes(cell, line, caplog):
    main = cell(f"SEEN = []\ndef mine(problem):\n    {line}\n    return serve(problem, 1)")
    assert play(main.mine) == play(main.mine)
    assert "not what it finds only as it runs, such as environment variables" in caplog.text


@pytest.mark.slow
def test_a_networks_weights_are_part_of_its_code(cell):
    pytest.importorskip("torch")
    main = cell(
        "import torch\nnet = torch.nn.Linear(1, 1)\nnet.bias.data[0] = 1\n"
        "def mine(problem): return serve(problem, int(net(torch.zeros(1)).item()))"
    )
    assert play(main.mine) == play(main.mine)
    cell("net.bias.data[0] = 0")
    assert play(main.mine)[0] == [0, 0]


@pytest.mark.parametrize("kind", MODELS)
def test_a_registered_model_is_played_again_when_its_helper_changes(cell, kind, caplog):
    source, overrides = MODELS[kind]
    cell(f"def helper(): return 1\n{source}")
    first = play("greedy", overrides=overrides)
    assert play("greedy", overrides=overrides) == first
    cell("def helper(): return 0")
    rewards, _ = play("greedy", overrides=overrides)
    assert first[0] != rewards == play("greedy", None, overrides)[0]
    assert "model 'own' has changed" in caplog.text


def test_a_model_is_played_again_when_a_file_among_its_parameters_changes(cell):
    cell("itntn_env.register_reward('own')(lambda problem, outcome, file: np.load(file).item())")
    overrides = {"reward.objective": {"model": "own", "file": "reward.npy"}}
    for reward in (3, 6):
        cell(f"np.save('reward.npy', {reward})")
        assert play("greedy", overrides=overrides)[0] == [reward, reward]


def test_a_folder_counts_only_where_a_text_names_it_and_never_for_its_results(cell, tmp_path):
    (tmp_path / "data").mkdir()
    main = cell(
        "class mine:\n    data, out = 1, 'results'\n"
        "    def __call__(self, problem): data = self.data; return serve(problem, data)"
    )
    first = play(main.mine, "results/run")
    (tmp_path / "data/new.npy").write_text("1")
    assert play(main.mine, "results/run") == first


def test_a_module_that_was_edited_but_not_reloaded_leaves_no_old_numbers(
    cell, write_module, tmp_path
):
    write_module("knobs", "ON = 1")
    main = cell("import knobs\ndef mine(problem): return serve(problem, knobs.ON)")
    (tmp_path / "code/knobs.py").write_text("ON = 0")
    assert min(play(main.mine)[0]) > 0  # what is loaded still serves
    importlib.reload(main.knobs)
    assert play(main.mine)[0] == [0, 0]


def test_a_policy_kept_inside_baselines_is_watched(tmp_path, monkeypatch):
    monkeypatch.setattr(baselines, "__path__", [*baselines.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    rewards = []
    for on in (1, 0):
        (tmp_path / "mine.py").write_text(SERVE + CELLS["helper"].format(on=on))
        importlib.invalidate_caches()
        rewards += play("baselines.mine:mine", tmp_path / "run")[0]
        del sys.modules["baselines.mine"], baselines.mine
    assert [reward > 0 for reward in rewards] == [True, True, False, False]


def test_all_our_policies_can_be_checked_and_a_rule_with_its_tuned_parameters():
    plan = make_plan(Experiment(policies=[*BASELINES, *SHIPPED_AGENTS]))
    assert [each.code.unchecked for each in plan.policy_code.values() if each.code.unchecked] == []
    assert plan.policy_code["a3"].code.files == set(TUNED_FOLDER.resolve().glob("*.yaml"))


@pytest.mark.parametrize("policy", ["greedy", lambda problem: baselines.make("greedy")(problem)])
def test_an_edited_baseline_is_played_again(policy, tmp_path, monkeypatch):
    play(policy, tmp_path)
    monkeypatch.setattr(GreedySINR, "__call__", lambda self, problem: [0] * problem.users)
    assert play(policy, tmp_path)[0] == [0, 0]


def test_an_edited_simulator_plays_everything_again(tmp_path, monkeypatch, caplog):
    _, times = play("greedy", tmp_path)
    monkeypatch.setattr("baselines.evaluation.storage.manifest.SIMULATOR_DIGEST", "another")
    assert not set(play("greedy", tmp_path)[1]) & set(times)
    assert "the simulator has changed" in caplog.text


SCRIPT = f"""
import sys, itntn_env
import baselines.evaluation.storage.folder
from baselines.evaluation import Experiment, run_experiment

baselines.evaluation.storage.folder.save_comparisons = lambda *_: None
{SERVE}
@itntn_env.register_metric("knob")
def knob(problem, outcome):
    return KNOB

KNOB = int(sys.argv[1])
policies = dict(mine=lambda problem: serve(problem, KNOB), rival="greedy")
experiment = Experiment(overrides=dict(metrics=["knob"]), policies=policies, episodes=2, steps=2)
print(run_experiment(experiment, out="run", jobs=int(sys.argv[2])).to_json())
"""


@pytest.mark.slow
def test_a_script_with_no_guard_runs_on_workers_and_resumes_in_another_process(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)

    def run(*arguments):
        command = [sys.executable, "study.py", *map(str, arguments)]
        variables = os.environ | {"PYTHONPATH": str(ROOT)}
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True)

    first = run(1, 2)
    assert json.loads(first)["rows"][0]["metrics"]["reward"]["mean"] > 0
    assert run(1, 1) == first
    mine, rival = numbers(run(0, 1))
    assert mine["metrics"]["reward"]["mean"] == rival["metrics"]["knob"]["mean"] == 0


@pytest.mark.parametrize("name", [*BASELINES, *SHIPPED_AGENTS])
def test_no_part_of_a_built_in_policy_is_taken_for_a_users_module(name):
    assert loaded_code(baselines.make(name)).modules == set()
