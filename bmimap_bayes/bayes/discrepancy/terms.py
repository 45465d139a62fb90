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
        "log_sd": np.array([[0.70, 0.26, 0.04], [1, 2.2, 6.0]]),
    },
    "shape": {"mean": _LIGHT, "log_sd": _LIGHT},
}


def priors_of(source: str, scale: str, moment: str) -> Terms:
    """Name the parameters, each with the mean and SD of its normal prior."""
    is_mean = moment == "mean"
    own = _of_children(scale, is_mean) if source == "shape" else _of_trials(scale, is_mean)
    trial_sd, within_sd = (0.02, 0.01) if source == "shape" else (0.1, 0.03)
    return {
        "mapping.one": (0.0, 0.25),
        "trial.one": (np.log(trial_sd), 0.8),
        **_terms(PARTS[1:], ["one"], np.log(within_sd), 0.8),
        **_terms(("arm", "row"), ["size"], -0.25, 0.25),
        **own,
    }


def _terms(parts: tuple[str, ...], features: list[str], mean: float, sd: float) -> Terms:
    return {f"{part}.{feature}": (mean, sd) for part in parts for feature in features}


def _of_children(scale: str, is_mean: bool) -> Terms:
    shifts = ["one", "level", "spread", "selected", "cdc"]
    shifts += ["skew"] if scale == "bmi" else ["reach", "cdc_reach"]
    sizes = ["selected", "level", "spread"]
    sizes += ["skew", "age_spread", "young"] if scale == "bmi" else ["unnamed", "size"]
    # Left free, these fit the few overweight children of one sample, and miss those of the next.
    held = ["skew", "selected"] if scale == "bmi" and is_mean else []
    return {
        **_terms(("shift",), shifts, 0, 0.05 if is_mean else 0.15),
        **_terms(("shift",), held, 0, 0.005),
        **_terms(("trial", "mapping"), sizes, 0, 0.4),
    }


def _of_trials(scale: str, is_mean: bool) -> Terms:
    """Shift by the trial's level and never the row's, which would rescale treatment effects."""
    if scale == "percentile":  # few trials, and little to go wrong but the tail
        return _terms(("shift",), ["one", "sd_reach"], 0, 0.1 if is_mean else 0.04)
    slope = 0.1 if is_mean else 0.25
    return {
        **_terms(("shift",), ["one", "trial_level"], 0, slope),
        "shift.trial_size": (0, slope / 2),
        # A noisy SD overstates how unusual the true one is, so these slopes lean negative.
        "shift.trial_spread": (0, slope) if is_mean else (-0.3, 0.15),
        "shift.row_spread": (0, slope) if is_mean else (-0.3, 0.2),
        "trial.unnamed": (0.3, 0.4),
        **_terms(("trial",), ["cdc"], 0, 0.4),
        **_terms(("row",), ["rebuilt"], 0, 0.4),
    }
