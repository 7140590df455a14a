"""The code in the README, the docs and the examples runs, and their links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_python(*arguments, cwd=ROOT):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=lambda page: page.name)
def test_a_pages_python_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(python_blocks(page)))
    run_python("page.py", cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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


def test_the_policy_example_comes_near_the_optimum():
    share = re.search(r"\(([\d.]+)%\)", run_python("examples/own_policy.py"))[1]
    assert 85 < float(share) <= 100


@pytest.mark.parametrize("example", ["own_mobility.py", "own_path_loss.py"])
def test_a_model_example_gives_the_same_numbers_under_jobs(example):
    text = (ROOT / "examples" / example).read_text().replace("\\\n", "")
    command = shlex.split(re.search(r"python (-m .*)", text)[1])
    command += shlex.split("--policies greedy --episodes 4 --steps 5 --json")
    rewards = [
        json.loads(run_python(*arguments))["rows"][0]["metrics"]["spectral_efficiency"]
        for arguments in (
            [*command, "--jobs", "1"],
            [*command, "--jobs", "2"],
            [*command[:2], *command[6:], "--jobs", "1"],  # without the model
        )
    ]
    assert rewards[0] == rewards[1] != rewards[2]
