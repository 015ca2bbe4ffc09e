"""The labelled arrays and the summary that every output is made from. result.nc stores exactly this."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

RESULT_FORMAT = 1
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


class Variable(NamedTuple):
    """An array with named axes. `attributes` has its `role`, and the user's `name` for what it is about."""

    dimensions: tuple[str, ...]
    values: Any
    attributes: dict[str, Any]

    def mean_over_draws(self) -> Any:
        return self.values.mean(axis=self.dimensions.index("draw")) if "draw" in self.dimensions else self.values


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """Plain arrays rather than an xarray Dataset, so that a command need not wait for xarray to load."""

    summary: dict[str, Any]
    variables: dict[str, Variable] = field(default_factory=dict)
    document: dict[str, Any] = field(default_factory=dict)  # the scenario as it was run

    def with_role(self, *roles: str) -> dict[str, Variable]:
        """The variables of these roles, by the user's names."""
        return {v.attributes["name"]: v for v in self.variables.values() if v.attributes.get("role") in roles}

    def labels(self, key: str) -> list[Any]:
        """A coordinate's values; none if the result lacks it."""
        return self.variables[key].values.tolist() if key in self.variables else []

    @property
    def steps(self) -> int:
        return len(self.variables["step"].values) - 1

    @property
    def dates(self) -> list[str]:
        """Each step's date as text, with the time only if steps fall within days."""
        if "date" not in self.variables:
            return []
        moments = self.variables["date"].values
        whole_days = (moments == moments.astype("datetime64[D]")).all()
        return np.datetime_as_string(moments, unit="D" if whole_days else "s").tolist()  # type: ignore[no-any-return]


def jsonable(value: Any) -> Any:
    """A copy in JSON's own types. JSON has no inf or NaN, so they become null."""
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    return None if isinstance(value, float) and not np.isfinite(value) else value
