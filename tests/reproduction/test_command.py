"""A tiny run of every experiment, judged by its data."""

import contextlib
import io
import re
import sys

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import baselines
from baselines import reproduce
from baselines.reproduction.causes import UNTESTED
from baselines.reproduction.claims import load_claims
from baselines.reproduction.experiments import Size
from baselines.reproduction.sensitivity import THERMAL, UNCHANGED, VARIANTS
from itntn_env import ITNTNEnv

pytestmark = pytest.mark.slow

TINY = Size(episodes=3, steps=2, cause_episodes=2, sensitivity_episodes=1)
OWN_POLICY = f"{__name__}:satellite_only"


def satellite_only(problem):
    return np.full(problem.users, problem.nodes)


def run(*flags):
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as stdout:
        patch.setattr(reproduce, "QUICK", TINY)
        return reproduce.main(["--quick", "--jobs", "1", *map(str, flags)]), stdout.getvalue()


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduction")
    status, printed = run("--out", folder, "--policies", OWN_POLICY)
    assert status == 0
    assert re.search(rf"\d+ of {len(load_claims())} claims hold", printed)
    return folder


def data(out, figure):
    (path,) = out.glob(f"fig{figure:02}-*.csv")
    return pd.read_csv(path)


def means(out, figure):
    """The swept value down, and the policies across."""
    table = data(out, figure)
    return table.pivot(index=table.columns[0], columns="policy", values="mean")


@pytest.mark.parametrize("figure", range(5, 28))
def test_each_figure_is_drawn_from_finite_data(out, figure):
    (png,) = out.glob(f"fig{figure:02}-*.png")
    with Image.open(png) as image:
        below_legend = np.asarray(image.convert("RGB"), int)[150:]
    assert (np.ptp(below_legend, axis=2) > 60).sum() > 500  # coloured, unlike empty axes
    assert png.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert np.isfinite(data(out, figure).filter(regex="mean|ci95|objective|^[xy]_m")).all(axis=None)


def test_deployment(out):
    table = data(out, 5)
    counts = {"mbs": 2, "lap": 1, "hap": 1, "leo": 1, "eurllc": 24, "ldhmc": 8, "fembb": 48}
    assert table["kind"].value_counts().to_dict() == counts
    assert 2500 < np.hypot(table["x_m"], table["y_m"]).max() <= 3000


def test_convergence(out):
    for figure, parameter in ((6, "crossover"), (7, "mutation"), (8, "population")):
        fitness = data(out, figure).pivot(index="generation", columns=parameter, values="mean")
        assert (fitness.diff().dropna() > -1e-9).all(axis=None)
        assert (fitness.loc[400] > fitness.loc[0] + 1).all()
    assert fitness.loc[30, 200] > fitness.loc[30, 25]
    final = data(out, 7).groupby("mutation")["mean"].last()
    assert final[0.1] > final[0.5]


def test_alpha_trades_radius_for_rate(out):
    front = data(out, 9)
    np.testing.assert_allclose(front["alpha"], np.linspace(0, 1, 20))
    first, last = front.iloc[0], front.iloc[-1]
    assert last["rate_objective_bps"] > 1.5 * first["rate_objective_bps"]
    # At alpha 0 all 20 users hold one satellite BBU, at priority 0.9.
    assert first["radius_objective"] == pytest.approx(18, rel=0.03)
    assert last["radius_objective"] < 13
    assert means(out, 10)["ga"].iloc[-1] > 1.5 * means(out, 10)["ga"].iloc[0]
    assert means(out, 11)["ga"].iloc[0] < 0.05 < means(out, 11)["ga"].max()


def test_the_user_sweep_is_near_the_paper(out):
    efficiency, acceptance = means(out, 13), means(out, 12)
    assert list(efficiency.index) == list(range(10, 101, 10))
    assert efficiency[["ga", "ilp"]].mean().tolist() == pytest.approx([10.79] * 2, rel=0.02)
    assert acceptance.loc[10, "ga"] == 1
    assert (acceptance.loc[100] <= 0.7).all()  # there are 70 BBUs
    by_service = 0.3 * means(out, 14) + 0.1 * means(out, 15) + 0.6 * means(out, 16)
    pd.testing.assert_frame_equal(by_service, acceptance)


def test_a_point_equals_a_plain_loop_over_the_environment(out):
    env, policy, values = ITNTNEnv(overrides={"tiers.mbs.count": 4}), baselines.make("greedy"), []
    for seed in range(TINY.episodes):
        env.reset(seed=seed)
        values += [env.step(policy(env.problem))[-1] for _ in range(TINY.steps)]
    for figure, metric in ((18, "spectral_efficiency"), (19, "acceptance")):
        expected = np.mean([info[metric] for info in values])
        assert means(out, figure).loc[4, "greedy"] == pytest.approx(expected)


def test_overload(out):
    acceptance = means(out, 26)
    assert list(acceptance.index) == list(range(80, 201, 20))
    assert (acceptance["ga"].diff().dropna() < 0).all()
    bars = means(out, 25)
    for figure, service in ((22, "eurllc"), (23, "ldhmc"), (24, "fembb")):
        np.testing.assert_allclose(bars.loc[service], means(out, figure).mean())
    assert bars.loc["eurllc", "ga"] > bars.loc["fembb", "ga"] + 0.3


def test_a_users_policy_joins_every_comparison(out):
    assert all(OWN_POLICY in set(data(out, figure)["policy"]) for figure in range(12, 28))
    assert (means(out, 14)[OWN_POLICY] == 0).all()  # euRLLC is barred from the satellite


def test_the_claims_follow_from_the_figures_data(out):
    claims = pd.read_csv(out / "claims.csv", index_col="id")
    efficiency = means(out, 13).mean()
    assert claims.loc["users.efficiency.rua", "mean"] == pytest.approx(efficiency["rua"])
    lead = 100 * (efficiency["ga"] / efficiency["greedy"] - 1)
    assert claims.loc["users.efficiency_lead.greedy", "mean"] == pytest.approx(lead)
    holds = claims["mean"].between(claims["accepted_from"], claims["accepted_to"])
    assert (claims["holds"].str.startswith("yes") == holds).all()
    assert (claims["cause"].isna() == holds).all()
    assert claims.loc["overload.alike.ilp", "cause"] not in ("", UNTESTED)
    page = (out / "claims.md").read_text("utf-8")
    assert all(cause in page for cause in claims["cause"].dropna())
    assert all(f"| {claim.text} | {claim.published} |" in page for claim in load_claims())


def test_sensitivity(out):
    table = pd.read_csv(out / "sensitivity.csv")
    moved = table.groupby("variant")["change"].agg(lambda change: change.abs().max() > 0)
    assert set(moved.index) == set(VARIANTS)
    page = (out / "sensitivity.md").read_text("utf-8")
    assert all(f"\n| {variant} | " in page for variant in VARIANTS)
    assert not moved[UNCHANGED]
    assert moved.drop(UNCHANGED).all()
    rows = table.set_index(["variant", "policy", "metric"]).sort_index()
    assert rows.loc[(THERMAL, "ilp", "spectral_efficiency"), "mean"] < 2
    # Only the GA's fitness has the rejection penalties.
    assert (rows.loc["Penalties 10, 5, 1"].drop("ga")["change"] == 0).all()


def test_a_part_resumes_and_leaves_the_whole_table_alone(out, capsys):
    whole, curve = (out / "claims.csv").read_bytes(), data(out, 10)
    assert run("--out", out, "--only", "alpha")[0] == 0
    assert "resuming: 60 of 60 episodes" in capsys.readouterr().err
    assert (out / "claims.csv").read_bytes() == whole
    assert set(pd.read_csv(out / "claims-alpha.csv")["figure"]) == {9, 10, 11}
    pd.testing.assert_frame_equal(data(out, 10), curve)


def test_a_policy_can_be_edited_or_left_out_in_the_same_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(tmp_path)
    flags, acceptance = ("--out", tmp_path, "--only", "macro"), []
    for choice in ("0", "problem.nodes"):
        source = f"def policy(problem):\n    return [{choice}] * problem.users\n"
        (tmp_path / "draft.py").write_text(source)
        monkeypatch.delitem(sys.modules, "draft", raising=False)
        assert run(*flags, "--policies", "draft:policy")[0] == 0
        acceptance.append(means(tmp_path, 19)["draft:policy"].mean())
    assert acceptance[0] == 0 < acceptance[1]
    assert "resuming: 72 of 90 episodes" in capsys.readouterr().err

    assert run(*flags)[0] == 0
    assert "'draft:policy' is left out" in capsys.readouterr().err
    assert "draft:policy" not in means(tmp_path, 19)
    assert run(*flags, "--policies", "draft:policy")[0] == 0
    assert "resuming: 90 of 90 episodes" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--only user", "did you mean 'users'"),
        ("--only alpha --policies price", "--only leaves those out"),
        ("--only users --policies prize", "did you mean 'price'"),
        ("--only deployment --out taken", "cannot use the folder taken"),
    ],
)
def test_a_mistake_is_named(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    assert run(*flags.split()) == (2, "")
    assert message in capsys.readouterr().err
