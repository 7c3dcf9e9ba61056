"""A start, which may be an earlier result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from . import _core
from ._arrays import Planes, floats
from ._results import Fit, Result
from ._variables import Passive, Variables, resumed


@dataclass(frozen=True)
class Origin:
    """What a run begins with."""

    variables: Variables
    order: str
    planes: list[float]
    #: The options that come from a result, unless the call has its own.
    options: dict[str, Any]
    memory: _core.Memory | None = None

    @classmethod
    def of(cls, x0: Variables | Result | Fit, order: str, planes: Planes) -> "Origin":
        """An order or planes that are given count before those of a result."""
        if not isinstance(x0, Result | Fit):
            return cls(x0, order, floats("planes", planes), {})
        # A result that an earlier release has pickled has only its x and its order.
        kept: Mapping[str, Any] = x0._origin or {}
        return cls(
            resumed(x0.x, kept.get("kinds")),
            x0.order if str(order).lower() == "auto" else order,
            floats("planes", kept.get("planes") if planes is None else planes),
            {"set": kept["set"]} if kept.get("set") else {},
            x0._memory,
        )

    def of_one_matrix(self) -> tuple[Any, dict[str, Any]]:
        """The start and the options of a built-in objective, for which passive is a set."""
        if isinstance(self.variables, Passive):
            return self.variables.value, {"set": "passive"}
        return self.variables, self.options

    def kept(self, kinds: Any, options: Mapping[str, Any]) -> dict[str, Any]:
        """What a result keeps of it, in plain types."""
        return {"kinds": kinds, "planes": self.planes, "set": options.get("set")}
