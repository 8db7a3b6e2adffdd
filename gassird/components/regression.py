"""The effects of regressors."""

from dataclasses import dataclass, replace

from gassird._types import Array
from gassird.components.layout import Component, Inputs, Layout


@dataclass(frozen=True)
class Regression(Component):
    """x'b, added to the predictor or, where it builds up, inside the level's recursion."""

    names: tuple[str, ...] = ()
    in_recursion: bool = False

    @property
    def first_order(self) -> bool:
        return True

    def declare(self, layout: Layout) -> None:
        if not self.names:
            return
        effect, level = layout.add_coefficients(self.names), layout.level
        if self.in_recursion:
            level.drift = range(effect["slot"], len(layout.slots))
            layout.add("move", level.register, since=level.since, **effect)
        else:
            layout.contribute("regressors", to_rate=True, **effect)

    def design(self, inputs: Inputs) -> Array | None:
        return inputs.exog[:, : len(self.names)] if self.names else None

    def constant(self) -> Component:
        return replace(self, in_recursion=False)
