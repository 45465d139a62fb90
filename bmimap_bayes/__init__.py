"""Map trial arms' BMI and percentile summaries to zBMI, with uncertainty, and pool them.

The names in ``__all__`` are the whole public interface. Each loads on first use, so that
importing the package costs nothing and mapping never imports PyMC.
"""

from importlib import import_module
from typing import Any

from bmimap_bayes.common.version import __version__

_HOMES = {
    "InputError": "common.errors",
    "Chart": "growth.chart",
    "get_chart": "growth.library",
    "list_charts": "growth.library",
    "ArmTable": "arms.table",
    "read_arms": "arms.read",
    "write_template": "arms.template",
    "Covariate": "methods.covariates",
    "MethodSettings": "methods.settings",
    "Relation": "methods.relation",
    "from_zbmi": "methods.one_arm",
    "map_arm": "methods.one_arm",
    "map_arms": "methods.mapping",
    "Discrepancy": "bayes.discrepancy.calibration",
    "Fit": "bayes.fit.result",
    "Priors": "bayes.model.priors",
    "build_model": "bayes.fit.many_arms",
    "fit": "bayes.fit.many_arms",
    "fit_arm": "bayes.fit.one_arm",
    "load_fit": "bayes.fit.result",
    "Contrasts": "synthesis.contrasts.review",
    "Nma": "synthesis.pooling.result",
    "NmaPriors": "synthesis.pooling.model",
    "export": "synthesis.export.write",
    "make_contrasts": "synthesis.contrasts.review",
    "nma": "synthesis.pooling.analysis",
    "Paper": "validation.paper.reproduction",
    "Validation": "validation.result",
    "calibrate": "validation.calibration",
    "simulate_review": "validation.simulator",
    "validate": "validation.holdout",
    "demo": "report.demo",
    "write_report": "report.pages",
}
__all__ = ["__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
