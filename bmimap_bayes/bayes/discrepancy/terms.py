"""Which terms each kind of discrepancy has, and their priors."""

import numpy as np

from bmimap_bayes.bayes.discrepancy.calibration import PARTS

Terms = dict[str, tuple[float, float]]

# The kinds of report that each source learns apart. Too few trials report the others with zBMI.
KINDS = {
    "reporting": ("bmi", "percentile"),
    "shape": ("bmi", "percentile", "percent", "bmi_median", "z_median"),
}

# Shares and factors of a mixture of normals: tails like a t's, but with a variance that exists on
# the SD's own scale too. A few dozen trials cannot identify the shape, so it is fixed. Children
# make no reporting errors, so their tails are lighter.
_LIGHT = np.array([[0.75, 0.22, 0.03], [1, 1.6, 2.8]])
TAILS = {
    "reporting": {
        "mean": np.array([[0.65, 0.28, 0.07], [1, 2.1, 5.5]]),
        "log_sd": np.array([[0.80, 0.16, 0.04], [1, 2.0, 5.5]]),
    },
    "shape": {"mean": _LIGHT, "log_sd": _LIGHT},
}


def priors_of(source: str, kind: str, moment: str) -> Terms:
    """Name the parameters, each with the mean and SD of its normal prior."""
    is_mean = moment == "mean"
    own = _of_children(kind, is_mean) if source == "shape" else _of_trials(kind, is_mean)
    trial_sd, within_sd = (0.02, 0.01) if source == "shape" else (0.1, 0.03)
    return {
        "mapping.one": (0.0, 0.25),
        "trial.one": (np.log(trial_sd), 0.8),
        **_terms(PARTS[1:], ["one"], np.log(within_sd), 0.8),
        **_terms(("arm", "row"), ["size"], -0.25, 0.25),
        **own,
    }


def _terms(terms: tuple[str, ...], features: list[str], mean: float, sd: float) -> Terms:
    return {f"{term}.{feature}": (mean, sd) for term in terms for feature in features}


def _of_children(kind: str, is_mean: bool) -> Terms:
    charts = ["cdc2000", "cdc2022", "restricted"]
    shifts = ["general", "general*level", "general*spread", "heavy", "severe", "heavy*spread"]
    shifts += [f"{who}*{chart}" for who in ("general", "heavy") for chart in charts]
    sizes = ["heavy", "severe", "general*level", "spread", "heavy*cdc2000", "cdc2022"]
    if kind in ("percentile", "z_median"):
        shifts += ["upper_tail", "upper_tail*cdc2000"]
        sizes += ["chart_doubt", "size"]
    else:
        shifts += ["heavy*young", "heavy*age_spread"]
        sizes += ["age_spread", "young", "heavy*age_spread"]
    if kind.endswith("median"):
        shifts += ["range*general", "range*heavy", "range*size"]
        sizes += ["range"]
    return {
        **_terms(("shift",), shifts, 0, 0.05 if is_mean else 0.15),
        **_terms(("trial", "mapping"), sizes, 0, 0.4),
    }


def _of_trials(kind: str, is_mean: bool) -> Terms:
    """Shift by the trial's level and never the row's, which would rescale treatment effects.

    Nearly all the trials to learn from are of general children, so their shift stops there.
    """
    if kind == "percentile":  # few trials, and little to go wrong but the tail
        shifts = ["moderate", "moderate*trial_upper_tail"]
        # Arms of one trial differ less in their true SDs than in their mapped ones.
        noise = {"shift.row_spread*mean_per_spread": (-0.3, 0.1)} if is_mean else {}
        return _terms(("shift",), shifts, 0, 0.1 if is_mean else 0.04) | noise
    terms = {
        "trial.chart_doubt": (0.3, 0.4),
        "trial.cdc2000": (0, 0.4),
        "row.rebuilt": (0, 0.4),
    }
    if is_mean:
        shifts = ["general", "general*trial_level", "general*trial_spread", "general*row_spread"]
        return terms | {
            **_terms(("shift",), shifts, 0, 0.1),
            "shift.general*trial_size": (0, 0.05),
            # An error in BMI moves a heavy child's z on CDC 2000 a third as far as another's.
            **_terms(PARTS, ["heavy*cdc2000"], np.log(1 / 3), 0.3),
            # National charts differ the most among heavy children.
            "trial.heavy*chart_doubt": (0.4, 0.3),
        }
    return terms | {
        **_terms(("shift",), ["general", "general*trial_level"], 0, 0.25),
        "shift.general*trial_size": (0, 0.125),
        # A noisy SD overstates how unusual the true one is, so these slopes tend to be negative.
        "shift.general*trial_spread": (-0.3, 0.15),
        "shift.row_spread": (-0.3, 0.2),
        "shift.heavy": (0, 0.15),
    }
