"""From the files in configs/agents, a user's file and flags, to checked hyperparameters."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from agents.training.hyperparameters import Hyperparameters
from agents.training.learner import ALGORITHMS
from itntn_env import Scenario, preset_names
from itntn_env.errors import InputError, suggest
from itntn_env.scenario.layers import Layer, merge, override_layer
from itntn_env.scenario.loading import CONFIGS_FOLDER, read_layer
from itntn_env.scenario.messages import explain

logger = logging.getLogger(__name__)

FOLDER = CONFIGS_FOLDER / "agents"


def load_hyperparameters(
    scenario: Scenario,
    *,
    preset: str | None = None,
    file: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Hyperparameters:
    """Merge these, the later ones winning.

    1. ``common.yaml``, then the algorithm's file, each with its ``when`` sections that apply.
    2. ``presets/<preset>.yaml``, if there is one and no other algorithm than its own is asked for.
    3. `file`: a path, or the name of a file in ``recipes/``.
    4. `overrides`, by dotted key.
    """
    common = read_layer(FOLDER / "common.yaml")
    given = [read_layer(_find(file))] if file else []
    given.append(override_layer(overrides or {}))
    names_algo = any("algo" in layer.data for layer in given)
    preset_path = FOLDER / "presets" / f"{preset}.yaml"
    if preset in preset_names() and preset_path.exists():
        for_preset = read_layer(preset_path)
        if merge([for_preset, *given])["algo"] == for_preset.data["algo"]:
            given.insert(0, for_preset)
    asked = merge([common, *given])
    if not isinstance(algo := asked["algo"], str) or algo not in ALGORITHMS:
        raise InputError(f"algo: unknown algorithm '{algo}'; {suggest(algo, ALGORITHMS)}")

    applies = {
        "mlp": asked.get("policy") == "mlp",
        "handoffs_cost": scenario.reward.handoff_penalty > 0,
    }
    own = read_layer(FOLDER / f"{algo}.yaml")
    layers = [*_with_sections(common, applies), *_with_sections(own, applies), *given]
    try:
        settings = ALGORITHMS[algo].hyperparameters.model_validate(merge(layers))
    except ValidationError as error:
        is_presets = not names_algo and algo != common.data["algo"]
        whose = f"{algo} (the preset's own; --algo picks another)" if is_presets else algo
        raise InputError(f"hyperparameters of {whose}: {explain(error, layers)}") from None
    if applies["handoffs_cost"] and not names_algo and algo != "hybrid":
        logger.warning("%s is not tuned for a handoff penalty; --algo hybrid is made for one", algo)
    return settings


def _with_sections(file: Layer, applies: Mapping[str, bool]) -> list[Layer]:
    sections = file.data.pop("when", {})
    return [file, *(Layer(values, FOLDER) for name, values in sections.items() if applies[name])]


def _find(name: str) -> Path:
    recipes = {path.stem: path for path in (FOLDER / "recipes").glob("*.yaml")}
    path = recipes.get(name, Path(name))
    if not path.is_file():
        raise InputError(
            f"--params: '{name}' is neither a file nor a recipe; {suggest(name, recipes)}"
        )
    return path
