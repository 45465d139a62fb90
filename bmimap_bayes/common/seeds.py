"""Random streams keyed by content, so that no result depends on row order or other rows."""

import hashlib

import numpy as np

from bmimap_bayes.common.defaults import MAX_SEED
from bmimap_bayes.common.errors import require_count


def stream(seed: int, *key: str | float) -> np.random.Generator:
    """Return the generator that belongs to this seed and key."""
    require_count("seed", seed, 0, MAX_SEED)
    # Eight digits: a number that went through a spreadsheet keeps its stream.
    text = "\x1f".join(part if isinstance(part, str) else f"{part + 0.0:.8g}" for part in key)
    digest = hashlib.blake2b(text.encode(errors="replace"), digest_size=16).digest()
    return np.random.default_rng([int(seed), int.from_bytes(digest)])
