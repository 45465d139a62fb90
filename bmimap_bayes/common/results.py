"""How results show in a terminal and in a notebook."""

from typing import TYPE_CHECKING

import pandas as pd


class Tabular:
    """A result that shows as its main table."""

    if TYPE_CHECKING:

        @property
        def table(self) -> pd.DataFrame:
            """The main table."""

    def _overview(self) -> pd.DataFrame:
        return self.table

    def __repr__(self) -> str:
        return repr(self._overview().round(3))

    def _repr_html_(self) -> str:
        return str(self._overview().round(3).to_html(max_rows=30, na_rep="", notebook=True))
