"""What a worker needs that it cannot import: callables and models from a notebook or a script."""

import logging
import pickle
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import cloudpickle

from baselines.evaluation.code_checks import Subject, imported_parts, model_subjects
from baselines.evaluation.episode import EpisodeRunner, Task, repeatable
from baselines.evaluation.loaded_code import loaded_code
from baselines.evaluation.methods import make_policy
from baselines.evaluation.plan import Plan
from baselines.evaluation.user_code import describe_exception, import_modules, is_our_command
from baselines.evaluation.worker import Report
from baselines.registry import parse_spec
from itntn_env import Scenario
from itntn_env.errors import InputError
from itntn_env.scenario.own_models import REGISTRIES

logger = logging.getLogger(__name__)


class _Objects(NamedTuple):
    """Pickled together, so that a policy and a model that share a global still share it."""

    callables: dict[str, Any]
    main_names: dict[str, Any]  # what the specs `__main__:name` refer to
    models: dict[tuple[str, str], Any]  # by kind and name


@dataclass(frozen=True)
class Payload:
    imports: list[str]
    objects: bytes
    parts: dict[str, str]  # the digests of the imported code that the parent holds
    record: bool


def pack(
    plans: Sequence[Plan], imports: Sequence[str], *, record: bool, script_runs_again: bool
) -> Payload:
    """With `script_runs_again`, a worker defines for itself whatever cannot be pickled."""
    objects = _Objects({}, {}, {})
    for plan in plans:
        for name in plan.policies:
            if name in plan.callables:
                _add(objects.callables, name, plan.callables[name], f"policy '{name}'")
            elif (spec := parse_spec(name)).kind == "import" and name.startswith("__main__:"):
                root = spec.target.partition(":")[2].partition(".")[0]
                value = getattr(sys.modules["__main__"], root)
                _add(objects.main_names, root, value, f"policy '{name}'", script_runs_again)
        for scenario in plan.scenarios:
            for own in scenario.own_models():
                what, optional = f"the {own.kind} model '{own.name}'", script_runs_again or imports
                _add(objects.models, (own.kind, own.name), own.function, what, bool(optional))
    # Our commands import the user's modules from their files just as a worker does.
    parts = {
        name: part
        for subject in ([] if is_our_command() else subjects_of(plans))
        for name, part in imported_parts(subject.code).items()
    }
    return Payload(list(imports), cloudpickle.dumps(objects), parts, record)


def subjects_of(plans: Sequence[Plan]) -> list[Subject]:
    return [each for plan in plans for each in (*plan.policy_code.values(), *plan.model_code)]


def _add(group: dict[Any, Any], key: Any, value: Any, what: str, optional: bool = False) -> None:
    try:
        if key not in group:
            cloudpickle.dumps(value)
            group[key] = value
    except Exception as error:  # pickling can fail in any way
        if not optional:
            raise InputError(
                f"{what} cannot be sent to other processes ({type(error).__name__}: {error}). "
                "Use jobs=1, or create that object inside the policy or model"
            ) from error


class PayloadRunner:
    """Runs tasks in a worker, with the parent's callables and models in place."""

    def __init__(self, payload: Payload, locate: Callable[[str], str] = str) -> None:
        """`locate` gives the spec by which a saved agent is found on this machine."""
        import_modules(payload.imports)
        try:
            objects = pickle.loads(payload.objects)
        except Exception as error:
            reason = describe_exception(error)
            raise InputError(f"a worker cannot load your policies or models: {reason}") from error
        vars(sys.modules["__main__"]).update(objects.main_names)
        for (kind, name), model in objects.models.items():
            REGISTRIES[kind].models[name] = model
        make = partial(make_policy, given=objects.callables)
        self.make_policy: Callable[[str], Any] = lambda name: make(locate(name))
        self._runner = EpisodeRunner(self.make_policy, record=payload.record)
        self._unseen_parts = dict(payload.parts)
        self._compared: set[tuple[str, str]] = set()
        self._is_parents_code = True

    def run(self, task: Task, scenario: Scenario) -> Report:
        if self._unseen_parts and (task.fingerprint, task.policy) not in self._compared:
            self._compared.add((task.fingerprint, task.policy))
            self._compare_code(task, scenario)
        return Report(task, self._runner.run(task, scenario), resumable=self._is_parents_code)

    def _compare_code(self, task: Task, scenario: Scenario) -> None:
        """Each part is compared once, before an episode can have changed it."""
        try:
            with repeatable(0):
                codes = [loaded_code(self.make_policy(task.policy))]
        except Exception:  # the episode meets it too, and reports it
            return
        for code in [*codes, *(subject.code for subject in model_subjects([scenario]))]:
            for name, part in imported_parts(code).items():
                if self._unseen_parts.pop(name, part) != part:
                    self._is_parents_code = False
                    logger.warning(
                        "%s differs between this process and its workers, which import it from "
                        "its file. The results are the file's, and will not be resumed. Reload the "
                        "module if you edited it, or use jobs=1 if you changed it in memory",
                        name.removesuffix(".*").replace(":", "."),
                    )
