"""How far the truth falls from the mapping: a learned distribution, and its file format."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmimap_bayes.bayes.features import FEATURES
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.bundled import bundled
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike, staged_file
from bmimap_bayes.common.results import Tabular
from bmimap_bayes.common.version import __version__

FORMAT, FORMAT_VERSION = "bmimap-discrepancy", 1
SHIPPED = ("trials", "children")
MOMENTS = ("mean", "log_sd")
PARTS = ("trial", "arm", "time", "row")
TAILS = ("trial_outliers", "trial_inflation", "within_outliers", "within_inflation")
_MAX_BYTES = 5_000_000


@dataclass(frozen=True)
class Parameters:
    """A normal approximation to the posterior of one scale's and one moment's parameters.

    A name is ``shift.FEATURE``, a part's log SD as ``PART.FEATURE``, or ``tail.NAME``.
    """

    names: tuple[str, ...]
    mean: Array
    covariance: Array


@dataclass(frozen=True)
class Layer:
    """One source of discrepancy. ``source`` is the share of uncertainty that it counts under."""

    name: str
    source: str
    learned_from: str
    scales: Mapping[str, Mapping[str, Parameters]]


@dataclass(frozen=True, repr=False)
class Discrepancy(Tabular):
    """The result of `calibrate`. Pass it, or its saved file, to `fit` as ``discrepancy``.

    Attributes
    ----------
    name : str
        ``trials``, ``children``, ``none``, or the name of your file.
    messages : tuple of str
        What was left out when it was learned.
    """

    name: str
    _layers: tuple[Layer, ...] = ()
    _inputs: tuple[Path, ...] = ()
    messages: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """Each parameter's posterior mean and SD; docs/model.md says what they mean."""
        rows = [
            (layer.name, scale, moment, *entry)
            for layer in self._layers
            for scale, moments in layer.scales.items()
            for moment, each in moments.items()
            for entry in zip(each.names, each.mean, np.sqrt(np.diag(each.covariance)), strict=True)
        ]
        return pd.DataFrame(rows, columns=["layer", "scale", "moment", "parameter", "mean", "sd"])

    def save(self, path: PathLike) -> None:
        """Write a JSON file that stands alone and holds no row of the data."""
        with staged_file(path, self._inputs) as scratch:
            scratch.write_text(to_json(self) + "\n", encoding="utf-8")


def layers_of(discrepancy: Discrepancy) -> tuple[Layer, ...]:
    """Return the layers, which add up in order."""
    return discrepancy._layers


def files_of(discrepancy: Discrepancy) -> list[Path]:
    """Return the files that it came from, which no output may replace."""
    return list(discrepancy._inputs)


def open_discrepancy(choice: PathLike | Discrepancy) -> Discrepancy:
    """Find a discrepancy by name, or read the user's file."""
    if isinstance(choice, Discrepancy):
        return choice
    if choice == "none":
        return Discrepancy("none")
    if choice in SHIPPED:
        return _shipped(choice)
    path = Path(choice)
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_BYTES)
    except OSError as error:
        raise InputError(
            f"discrepancy {str(choice)!r}: {error.strerror}. Use trials, children, none, or a file "
            "from `bmimap calibrate`."
        ) from error
    return Discrepancy(path.name, from_json(text, path.name), (path,))


@cache
def _shipped(name: str) -> Discrepancy:
    return Discrepancy(name, from_json((bundled("models") / f"{name}.json").read_bytes(), name))


def to_json(discrepancy: Discrepancy) -> str:
    """Write the file's text."""

    def entry(each: Parameters) -> dict[str, Any]:
        return {
            "names": each.names,
            "mean": each.mean.tolist(),
            "covariance": each.covariance.tolist(),
        }

    layers = [
        vars(layer) | {
            "scales": {
                scale: {moment: entry(each) for moment, each in moments.items()}
                for scale, moments in layer.scales.items()
            }
        }
        for layer in layers_of(discrepancy)
    ]  # fmt: skip
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "package_version": __version__}
    return json.dumps(header | {"layers": layers})


def from_json(text: str | bytes, name: str) -> tuple[Layer, ...]:
    """Read a file's text, refusing anything that is not a whole calibration."""
    try:
        content = json.loads(text)
        if content["format"] != FORMAT:
            raise ValueError(content["format"])
        if content["format_version"] <= FORMAT_VERSION:
            return tuple(_layer(**layer) for layer in content["layers"])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{name} is not a calibration, or is damaged. Make one with `bmimap calibrate`."
        ) from error
    raise InputError(
        f"{name} has format version {content['format_version']}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade bmimap-bayes."
    )


def _layer(name: str, source: str, learned_from: str, scales: Mapping[str, Any]) -> Layer:
    if source not in ("shape", "reporting"):
        raise ValueError(source)
    parsed = {
        scale: {moment: _parameters(**moments[moment]) for moment in MOMENTS}
        for scale, moments in scales.items()
    }
    return Layer(str(name), source, str(learned_from), parsed)


def _parameters(names: Sequence[str], mean: Any, covariance: Any) -> Parameters:
    parameters = Parameters(tuple(names), floats(mean), floats(covariance))
    allowed = {f"{part}.{feature}" for part in ("shift", *PARTS) for feature in FEATURES}
    is_whole = (
        set(names[: -len(TAILS)]) <= allowed
        and tuple(names[-len(TAILS) :]) == tuple(f"tail.{tail}" for tail in TAILS)
        and parameters.mean.shape == (len(names),)
        and np.abs(parameters.mean).max() < 50
        and np.linalg.cholesky(parameters.covariance).shape == (len(names), len(names))
        and np.abs(parameters.covariance).max() < 50
    )
    if not is_whole:
        raise ValueError(names)
    return parameters


def design(names: Sequence[str], part: str, features: Mapping[str, Array]) -> Array:
    """Return the matrix that takes the parameters to one part's value for each row."""
    zeros = 0 * features["one"]
    pieces = (name.split(".") for name in names)
    return np.stack([features[what] if whose == part else zeros for whose, what in pieces], axis=1)
