"""Stand-ins for the contrasts across periods."""

from typing import Any

from bmimap_bayes.synthesis.contrasts import review, trial


def period_of(visit: Any) -> str:
    return getattr(visit, "period", "")


def periods_of(contrasts: Any) -> list[str]:
    return getattr(contrasts, "periods", [])


def is_mapped(visit: Any) -> bool:
    return getattr(visit, "is_mapped", visit.scale != "zbmi")


def arms_in(visit: Any) -> Any:
    return getattr(visit, "arms", None) or [
        [row for row in visit.rows if (row.treatment or row.arm) == name]
        for name in visit.treatments
    ]


def joint_covariance(visits: Any, part: str = "total") -> Any:
    if hasattr(trial, "joint_covariance"):
        return trial.joint_covariance(visits, part)
    return getattr(visits[0], "covariance" if part == "total" else part)


def contrasts_apart(source: Any, apart: Any, **keywords: Any) -> Any:
    if keywords.get("periods") is None:
        keywords.pop("periods", None)
    return review.make_contrasts(source, **keywords)
