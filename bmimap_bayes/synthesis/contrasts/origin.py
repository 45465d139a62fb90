"""What a review's contrasts were made from, so that they can be made again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bmimap_bayes.arms.read import Source, as_table
from bmimap_bayes.arms.saved import is_saved_fit
from bmimap_bayes.arms.table import ArmTable, charts_of, inputs_of, require_named
from bmimap_bayes.bayes.discrepancy.calibration import files_of
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.bayes.fit.result import Fit, load_fit, parts_of
from bmimap_bayes.bayes.model.priors import given_correlation
from bmimap_bayes.common.defaults import MAX_FIT_ROWS
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.text import listed
from bmimap_bayes.methods.target_chart import find_target
from bmimap_bayes.synthesis.contrasts.assembly import Assembly
from bmimap_bayes.synthesis.contrasts.assumptions import Assumptions
from bmimap_bayes.synthesis.contrasts.errors import errors_under
from bmimap_bayes.synthesis.contrasts.setting import Setting
from bmimap_bayes.synthesis.evidence.selection import Selection

_ALWAYS_ALLOWED = ("progress", "workers", "seed")  # none of these changes a contrast
_MAX_ROWS = 2 * MAX_FIT_ROWS  # no draws are kept, and 5,000 contrasts may have eight rows each


@dataclass
class Origin:
    """The options and input files, with the arms unless the contrasts were read from a file."""

    options: FitOptions
    inputs: list[Path]
    _assembly: Assembly | None = None

    @classmethod
    def of(
        cls,
        source: Source | Fit,
        selection: Selection,
        assumptions: Assumptions,
        charts: PathLike | None,
        keywords: Mapping[str, Any],
    ) -> "Origin":
        """Read the source of `make_contrasts`."""
        table, options = _opened(source, charts, keywords)
        require_named(table)
        if assumptions.correlation is None:
            assumptions = assumptions._replace(correlation=given_correlation(options.priors))
        setting = _under(Setting(charts_of(table)), options, assumptions)
        inputs = [*inputs_of(table), *files_of(options.discrepancy)]
        return cls(options, inputs, Assembly(table, selection, setting))

    @property
    def assembly(self) -> Assembly:
        """The arms, the selection and the assumptions."""
        if self._assembly is None:
            raise InputError("these contrasts were saved without their arms. Start from the arms.")
        return self._assembly

    def under(self, options: FitOptions, assumptions: Assumptions) -> "Origin":
        """Keep the arms and the work done on them, and change what is assumed."""
        before = self.assembly
        setting = _under(before.setting, options, assumptions)
        return Origin(options, self.inputs, Assembly(before.table, before.selection, setting))


def refuse_again(given: Mapping[str, object], made: str, maker: str) -> None:
    """Refuse options that were settled when the source was made."""
    names = [name for name, value in given.items() if value is not None]
    if names := [name for name in names if name not in _ALWAYS_ALLOWED]:
        them = "it" if len(names) == 1 else "them"
        raise InputError(
            f"{listed(names)} cannot be changed for {made} that exist already. Give {them} to "
            f"{maker}, or pass the sheet of arms here instead."
        )


def _opened(
    source: Source | Fit, charts: PathLike | None, keywords: Mapping[str, Any]
) -> tuple[ArmTable, FitOptions]:
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if isinstance(source, Fit) or is_saved_fit(source):
        refuse_again(keywords, "fitted arms", "fit")
        fit = source if isinstance(source, Fit) else load_fit(str(source))
        table, _, options = parts_of(fit)
        return table, replace(options, progress=bool(keywords.get("progress")))
    options = FitOptions.of(keywords)
    return as_table(source, charts, _MAX_ROWS), options


def _under(setting: Setting, options: FitOptions, assumptions: Assumptions) -> Setting:
    name = options.target_chart
    return replace(
        setting,
        target=None if name is None else find_target(name, setting.charts),
        priors=options.priors,
        assumptions=assumptions,
        errors=errors_under(options.discrepancy),
    )
