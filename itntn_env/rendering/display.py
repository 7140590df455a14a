"""An environment's render modes."""

from itntn_env.errors import InputError, suggest
from itntn_env.scenario.schema import Scenario
from itntn_env.snapshot import Snapshot

RENDER_MODES = ["rgb_array", "human"]
RENDER_FPS = 5


class Display:
    """Shows snapshots in one render mode."""

    def __init__(self, scenario: Scenario, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise InputError(f"render_mode: unknown mode {mode!r}; {suggest(mode, RENDER_MODES)}")

    def show(self, snapshot: Snapshot) -> None:
        raise NotImplementedError

    def close(self) -> None:
        pass
