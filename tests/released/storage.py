"""Where the recordings are kept, and in what form."""

import json
import lzma
from pathlib import Path

import numpy as np

RECORDED = Path(__file__).parent / "recorded"
EPISODES_FILE = RECORDED / "episodes.json.xz"


def write_episodes(episodes):
    """Compressed JSON, which is smaller than thousands of tiny arrays in a NumPy archive."""
    plain = {
        case: {name: _plain(array) for name, array in arrays.items()}
        for case, arrays in episodes.items()
    }
    EPISODES_FILE.write_bytes(lzma.compress(json.dumps(plain, separators=(",", ":")).encode()))


def read_episodes():
    plain = json.loads(lzma.decompress(EPISODES_FILE.read_bytes()))
    return {
        case: {name: np.array(values) for name, values in arrays.items()}
        for case, arrays in plain.items()
    }


def write_json(name, data):
    (RECORDED / name).write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")


def read_json(name):
    return json.loads((RECORDED / name).read_text(encoding="utf-8"))


def _plain(array):
    """Floats keep seven digits, which is more than the tests compare."""
    if array.dtype.kind == "f":
        array = np.reshape([float(f"{each:.7g}") for each in array.flat], array.shape)
    return array.tolist()
