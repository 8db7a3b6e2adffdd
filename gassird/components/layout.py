"""Where an equation's parameters and states lie, and the terms that make up its step.

The compiled core reads the parameters as one vector, theta, whose entries are slots. The states lie
in registers. A component asks a `Layout` for slots, registers and columns of data, and writes its
step as terms of the form ``target += theta[slot] * x[column] * source``. From those terms alone the
core gets values, exact derivatives and simulated paths, so a component needs no compiled code.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gassird._core.kernel import Program
from gassird._types import Array
from gassird.families.base import SCALINGS, Parameter
from gassird.families.response import Response

# When terms run. Before the first date: start. On each date: move (the states), predict (add them
# up) and, once the count is known, learn. The last two only fill what is reported.
STAGES = ("start", "move", "predict", "learn", "rate", "report")


class Register(NamedTuple):
    """A state. One with a past takes a ring of mask + 1 places."""

    base: int
    mask: int = 0


ONE = Register(0)


class DefaultPrior(NamedTuple):
    """A slot's prior where a flat one would leave the posterior improper."""

    kind: str  # "normal" or "exponential"
    loc: float
    scale: float


class Slot(NamedTuple):
    """An entry of theta."""

    name: str
    low: float = -np.inf
    high: float = np.inf
    is_parameter: bool = True  # otherwise it is a constant, or follows from the others
    ridge: float = 0.1  # added to the search's metric, for directions that the data leave open
    floor: float = 0.0  # if given, the search moves log(value + floor * the unit of a gain)
    on_log: bool = False  # whether a penalty applies to its log
    prior: DefaultPrior | None = None
    column: int = -1  # of the data, if it is a regression coefficient
    is_gain: bool = False  # whether it passes surprises to a state, which stands still at 0


@dataclass
class Recursion:
    """The slots of a state that follows its own past and the surprises."""

    register: Register
    const: int
    ar_lags: tuple[int, ...]
    score_lags: tuple[int, ...]
    initialization: str | float
    always_stationary: bool
    drift: range = range(0)  # the coefficients of regressors inside the recursion
    drivers: list[int] = field(default_factory=list)  # other slots through which it can move

    def __post_init__(self) -> None:
        self.ar = range(self.const + 1, self.const + 1 + len(self.ar_lags))
        self.score = range(self.ar.stop, self.ar.stop + len(self.score_lags))
        self.init = self.score.stop
        self.unconditional = self.initialization == "unconditional"

    @property
    def since(self) -> int:
        """The first step that the recursion takes. A given or estimated start replaces step 0."""
        return int(not self.unconditional)


class Inputs(NamedTuple):
    """What components make their columns of data from, for some dates."""

    exog: Array
    steps: range  # counted from the sample's first date
    phases: Callable[[float], Array]  # given a period
    labels: Any = None  # the dates, as a pandas index


class Start(NamedTuple):
    """What starting values may depend on."""

    gain: float  # a score coefficient that passes on about a whole surprise
    dispersion: float


class Component:
    """A part of an equation. It holds no data, and is hashable, so that layouts can be shared."""

    @property
    def first_order(self) -> bool:
        """Whether the shortcuts of first_order.pxd know this component."""
        return False

    def declare(self, layout: "Layout") -> None:
        """Add this component's slots, registers, columns and terms."""
        raise NotImplementedError

    def design(self, inputs: Inputs) -> Array | None:
        """Return the columns of data that it declared, if there are any."""
        return None

    def starts(self, start: Start, response: Response) -> Sequence[Mapping[str, float]]:
        """Return values of its slots for the search to try. The first is the usual one."""
        return ()

    def constant(self) -> "Component | None":
        """Return what is left of it where nothing follows the surprises."""
        return self

    def caution(self, columns: Mapping[str, Array]) -> str | None:
        """Say if the data cannot show it, given the columns of the freely estimated effects."""
        return None


class Layout:
    """The form of an equation. The level comes first, and the family's two slots last."""

    def __init__(self, response: Response, components: tuple[Component, ...]) -> None:
        # Without a score term to hold its coefficient, the conjugate update is the linear one.
        reacts = bool(getattr(components[0], "score_lags", ()))
        self.response = response = response._replace(conjugate=response.conjugate and reacts)
        self.slots: list[Slot] = []
        self.columns: list[str] = []
        self.recursions: list[Recursion] = []
        self.states: dict[str, Register] = {}
        self.signals: list[tuple[Register, int]] = []  # surprises, with any slot that each needs
        self.moving_dispersion: tuple[Register, Register] | None = None  # its log, and its score
        self._registers = 1
        self._terms: dict[str, list[tuple[Any, ...]]] = {stage: [] for stage in STAGES}
        self._written: set[Register] = set()
        self.predictor, self.rate = self.register(), self.register()
        for component in components:
            component.declare(self)
        family = response.family
        self._family_slot(family.dispersion, hidden=self.moving_dispersion is not None)
        self._family_slot(family.shape, hidden=False)
        if response.link.has_trials:
            self.add_columns(["trials"])
        self.names = [slot.name for slot in self.slots]
        self.coefficients = np.array([i for i, s in enumerate(self.slots) if s.column >= 0], int)
        self.regressors = np.array([self.slots[i].column for i in self.coefficients], int)
        self.gains = [i for i, slot in enumerate(self.slots) if slot.is_gain]
        self.dynamics = sorted([*self.gains, *(i for r in self.recursions for i in r.ar)])
        self.other_dynamics = [slot for slot in self.dynamics if slot > self.level.init]
        self.table = self._table()
        self.program = self._compiled(all(component.first_order for component in components))

    @property
    def level(self) -> Recursion:
        """The recursion of the level."""
        return self.recursions[0]

    @property
    def surprise(self) -> Register:
        """The surprise that drives the states. Terms of `move` read it at a lag of 1 or more."""
        return self.signals[0][0]

    def add_slot(self, slot: Slot) -> int:
        """Add a slot, and return its place in theta."""
        self.slots.append(slot)
        return len(self.slots) - 1

    def add_columns(self, names: Sequence[str]) -> int:
        """Add columns of data, and return the place of the first."""
        self.columns += names
        return len(self.columns) - len(names)

    def add_coefficients(self, names: Sequence[str]) -> dict[str, Any]:
        """Add columns with a coefficient each. Return the arguments of a term for their effect."""
        slot, column = len(self.slots), self.add_columns(names)
        # Regressors have units, so their ridge must be as good as none.
        self.slots += [Slot(name, ridge=1e-200, column=column + i) for i, name in enumerate(names)]
        return {"slot": slot, "column": column, "count": len(names)}

    def register(self, depth: int = 0) -> Register:
        """Add a state that starts at 0, and whose last `depth` values can be read."""
        register = Register(self._registers, (1 << depth.bit_length()) - 1)
        self._registers += register.mask + 1
        return register

    def add(
        self,
        stage: str,
        target: Register,
        source: Register = ONE,
        *,
        lag: int = 0,
        slot: int = -1,
        column: int = -1,
        count: int = 1,
        scale: float = 1.0,
        since: int = 0,
        replaces: bool = False,
    ) -> None:
        """Add a term, as step.pxd defines it. Terms run in the order in which they were added."""
        assert lag <= source.mask
        assert slot < 0 or (scale == 1 and (column < 0 or source == ONE))
        term = target, source, lag, slot, column, count, since, replaces, scale
        self._terms[stage].append(term)

    def contribute(self, state: str, source: Register = ONE, *, to_rate: bool, **term: Any) -> None:
        """Add a term to the predictor, to the reported `state`, and perhaps to the rate."""
        self._sum("predict", self.predictor, source, term)
        if to_rate:
            self._sum("rate", self.rate, source, term)
        self.report(state, source, **term)

    def report(self, state: str, source: Register = ONE, **term: Any) -> None:
        """Add a term to a state that results show."""
        if state not in self.states:
            self.states[state] = self.register()
        self._sum("report", self.states[state], source, term)

    def _sum(self, stage: str, target: Register, source: Register, term: dict[str, Any]) -> None:
        self.add(stage, target, source, replaces=target not in self._written, **term)
        self._written.add(target)

    def _family_slot(self, parameter: Parameter | None, hidden: bool) -> None:
        if parameter is None or hidden:
            self.add_slot(Slot(f"(unused {len(self.slots)})", is_parameter=False))
            return
        endless = parameter.end == np.inf
        prior = DefaultPrior("exponential", parameter.low, 10.0) if endless else None
        on_log = endless and parameter.low == 0
        self.add_slot(Slot(*parameter[:3], on_log=on_log, prior=prior))

    def _table(self) -> Array:
        """Return the table of a `Chart` without bounds, penalties or floors."""
        columns = [(-np.inf, np.inf, 0, 0, slot.on_log, 0, slot.ridge) for slot in self.slots]
        table = np.array(columns).T.copy()
        table.flags.writeable = False
        return table

    def _shortcuts(self) -> dict[str, int] | None:
        level, (family, link, _, conjugate) = self.level, self.response
        if not (family.first_order and link.first_order) or conjugate:
            return None
        if level.drift and level.drift.start != level.init + 1:
            return None
        return {
            "dispersed": family.dispersion is not None,
            "first_is_init": level.since,
            "at_ar": level.ar.start if level.ar else -1,
            "at_score": level.score.start if level.score else -1,
            "at_init": level.init,
            "at_x": level.init + 1,
            "kx": len(self.columns),
            "kz": len(level.drift),
        }

    def _compiled(self, first_order: bool) -> Program:
        family, link, scaling, conjugate = self.response
        terms, moving = dict(self._terms), self.moving_dispersion
        predictor = self.predictor
        # Where the level stands alone, copying it would only slow each step down.
        if len(terms["predict"]) == 1:
            predictor, terms["predict"] = self.level.register, []
        stages = [terms["start"], terms["move"] + terms["predict"], *map(terms.get, STAGES[3:])]
        return Program(
            family.functions,
            (link.code, SCALINGS.index(scaling), conjugate, moving is not None),
            stages,  # type: ignore[arg-type]
            [(*register, gain) for register, gain in self.signals],
            k=len(self.slots),
            columns=len(self.columns),
            registers=self._registers,
            level=self.level.register,
            level_depth=max((1, *self.level.ar_lags, *self.level.score_lags)),
            predictor=predictor,
            reported=self.rate,
            log_dispersion=moving[0] if moving else ONE,
            dispersion_score=moving[1] if moving else ONE,
            domain=[
                (p.low, p.end) if p else (0, np.inf) for p in (family.dispersion, family.shape)
            ],
            reacts=bool(self.gains),
            shortcuts=self._shortcuts() if first_order else None,
        )


layout_of = lru_cache(256)(Layout)
