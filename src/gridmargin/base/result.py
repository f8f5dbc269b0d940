"""The shape that all results share: a summary, warnings and one table."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from gridmargin.base.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """A study's answer. The table is kept as plain arrays, so commands never import pandas."""

    #: The table's name, as an attribute and in JSON.
    _table_name: ClassVar[str]

    def __init__(
        self, summary: dict[str, Any], columns: Mapping[str, Array], warnings: Sequence[str]
    ) -> None:
        self.summary = summary
        self.warnings = list(dict.fromkeys(warnings))
        self._columns = columns

    @cached_property
    def _frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(dict(self._columns))

    def __repr__(self) -> str:
        lines = [f"  {key}: {value}" for key, value in self.summary.items()]
        lines += [f"  warning: {note}" for note in self.warnings]
        return "\n".join([type(self).__name__, *lines])
