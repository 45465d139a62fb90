"""Study-level covariates of the network meta-analysis."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmimap_bayes.arms.cells import read_number
from bmimap_bayes.bayes.fit.result import parts_of
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.sheets import tidy
from bmimap_bayes.common.text import listed, squash
from bmimap_bayes.synthesis.contrasts.review import Contrasts, mapping_of, trials_of


def study_covariates(contrasts: Contrasts, names: Sequence[str]) -> pd.DataFrame:
    """Return each used study's value of each column, averaged over its rows at that time."""
    trials = trials_of(contrasts)
    values = pd.DataFrame(index=[trial.study for trial in trials])
    if not names:
        return values
    table = parts_of(mapping_of(contrasts))[0].table
    columns = {squash(str(column)): column for column in table}
    studies = dict(list(table.groupby("study")))
    for name in names:
        if squash(name) not in columns:
            raise InputError(f"no column {name!r} for a covariate. There are: {listed(table, 60)}.")
        found = []
        for trial in trials:
            rows = studies[trial.study]
            at_time = rows[rows["time"] == trial.time][columns[squash(name)]].dropna()
            cells = at_time if len(at_time) else rows[columns[squash(name)]].dropna()
            numbers = [read_number(tidy(cell)).value for cell in cells]
            found.append(floats(numbers).mean() if numbers else np.nan)
        values[name] = found
        if values[name].isna().any():
            missing = listed(values.index[values[name].isna()])
            raise InputError(f"column {name}: no number for {missing}. Give every study one.")
        if values[name].std(ddof=0) < 1e-12:
            raise InputError(f"column {name}: the same in every study, so it explains nothing.")
    return values
