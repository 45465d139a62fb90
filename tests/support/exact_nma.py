"""The random-effects model on dense matrices, sharing no code with the package; and networks."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

CASES = Path(__file__).parents[1] / "cases" / "networks"
TAUS = np.arange(0.0005, 2, 0.001)


class Mixture(NamedTuple):
    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    def below(self, values):
        return self.weights @ ndtr((values - self.means) / self.sds)


def design_of(contrasts):
    table, names = contrasts.table, np.array(contrasts.treatments[1:])
    is_arm, is_comparator = (
        table[side].to_numpy()[:, None] == names for side in ("treatment", "versus")
    )
    return is_arm * 1.0 - is_comparator


def sharing_of(contrasts):
    study = contrasts.table["study"].to_numpy()
    return ((study[:, None] == study) + np.eye(len(study))) / 2


def integrate(contrasts, covariance=None, design=None):
    """Return the effects' posterior under the default priors, as a normal at each tau."""
    design = design_of(contrasts) if design is None else design
    effects = contrasts.table["effect"].to_numpy()
    prior = 10**2 * np.eye(design.shape[1])
    marginal = (
        (contrasts.covariance() if covariance is None else covariance)
        + TAUS[:, None, None] ** 2 * sharing_of(contrasts)
        + design @ prior @ design.T
    )
    precision = np.linalg.inv(marginal)
    misfit = np.linalg.slogdet(marginal)[1] + effects @ precision @ effects + (TAUS / 0.5) ** 2
    gain = prior @ design.T @ precision
    variances = np.einsum("tii->ti", prior - gain @ design @ prior)
    return Mixture(softmax(-misfit / 2), gain @ effects, np.sqrt(variances))


def trials(*arms_of_each, se=0.02, **columns):
    """Make a sheet of changes in zBMI from a mapping of treatment to mean for each trial."""
    return pd.DataFrame(
        {"study": f"T{number:02}", "arm": arm, "scale": "zbmi", "time": "end", "n": 900}
        | {"statistic": "change", "mean": mean, "se": se}
        | {name: values[number] for name, values in columns.items()}
        for number, arms in enumerate(arms_of_each)
        for arm, mean in arms.items()
    )


def against_control(*effects, **options):
    return trials(*({"Control": 0, "Diet": effect} for effect in effects), **options)


def multi_arm_network():
    """Simulate 14 trials of two to four arms, with unequal SEs and a tau of 0.05."""
    random, truth = np.random.default_rng(3), dict(zip("ABCD", [0, -0.1, -0.2, 0.05], strict=True))
    designs = [
        "AB",
        "AB",
        "AB",
        "AC",
        "AC",
        "BC",
        "BC",
        "CD",
        "AD",
        "BD",
        "ABC",
        "ABC",
        "BCD",
        "ABCD",
    ]
    sheet = trials(*({name: truth[name] for name in design} for design in designs))
    sheet["se"] = random.uniform(0.02, 0.08, len(sheet)).round(3)
    sheet["mean"] += random.normal(0, np.hypot(sheet["se"], 0.05 / np.sqrt(2)))
    return sheet.round(3)


def least_squares(arms, design):
    """Regress arms' means on a design and an intercept for each trial. Return means and SDs."""
    whole = np.column_stack([design, pd.get_dummies(arms["study"])]).astype(float)
    weighted = whole.T / arms["se"].to_numpy() ** 2
    covariance, count = np.linalg.inv(weighted @ whole), np.shape(design)[1]
    return (covariance @ weighted @ arms["mean"].to_numpy())[:count], np.diag(covariance)[
        :count
    ] ** 0.5


def followed_up():
    """Simulate 12 trials of changes at 6, 12 and 24 months, or at some. The effects wear off."""
    random, truth = np.random.default_rng(4), {"Control": 0, "Diet": -0.2, "Sport": -0.1}
    designs = [["Control", "Diet"], ["Control", "Sport"], ["Diet", "Sport"], list(truth)]
    visits = [(6, 12, 24), (6, 12), (12, 24), (6,), (6, 24)]
    return pd.DataFrame(
        {"study": f"T{number:02}", "arm": arm, "scale": "zbmi", "statistic": "change", "n": 200}
        | {"time": f"{months} months", "followup_months": months, "sd": 0.3 + months / 100}
        | {"mean": round(random.normal(truth[arm] * 6 / months, 0.05), 3), "hours": number % 5}
        for number in range(12)
        for months in visits[number % 5]
        for arm in designs[number % 4]
    )
