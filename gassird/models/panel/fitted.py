"""A panel with one or more fitted equations, which is all that a forecast needs."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gassird._types import Array
from gassird.exceptions import DataError
from gassird.families.base import Counts
from gassird.inputs.timeline import label
from gassird.models.nowcast import Nowcast
from gassird.models.panel import estimation
from gassird.models.panel import sample as samples
from gassird.models.panel.common import Common, offset_of
from gassird.models.panel.estimates import Estimates, Part
from gassird.models.panel.form import Form
from gassird.models.panel.sample import Sample, each
from gassird.models.panel.totals import Totals

# A series' own evidence looks just one step ahead, so it counts as at most this many counts.
_VOICE = 10
_ACCURACY = 1e-5  # of new series' effects, in log-likelihood for each count


class Member(NamedTuple):
    """One equation with its fit, and its weight in the panel as a whole."""

    form: Form
    estimates: Estimates
    weight: float = 1.0
    usual: float = 0.0  # the typical series' entry in `merits`, which the weight has in it already


def merits(sample: Sample, members: Sequence[Member]) -> Array:
    """Return how well each member suits each series, in logs, with 0 for the best."""
    evidence = np.maximum([member.estimates.evidence for member in members], -1e300).T
    evidence -= evidence.max(axis=1, keepdims=True)
    return evidence * _VOICE / (_VOICE + len(sample.index) - sample.first[:, None])


@dataclass(frozen=True, eq=False)
class Fitted:
    """The members share the common level, and have the same seasons and regressors."""

    sample: Sample
    common: Common | None
    members: tuple[Member, ...]
    nowcast: Nowcast | None = None  # If given, `sample` has its expected counts.
    n_jobs: int | None = None

    @property
    def offset(self) -> Array | None:
        """The common level's part of every series' predictor."""
        return offset_of(self.common)

    @property
    def weights(self) -> Array:
        """Each member's weight, by series and member."""
        logs = merits(self.sample, self.members)
        logs += [np.log(member.weight) - member.usual for member in self.members]
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def counts(self, member: Member) -> Counts:
        """Return the distribution of each count given the earlier ones, by series and date."""
        form, moments = member.form, np.full((2, *self.sample.y.shape), np.nan)
        thetas = form.thetas(member.estimates.points(form))
        for rows in self.sample.blocks():
            own = thetas[rows, None]
            batch = form.batch(self.sample.take(rows), self.offset)
            batch.states(own, np.empty((len(own), 1, 0)), moments[:, rows])
        trials = np.nan if self.sample.trials is None else self.sample.trials
        return Counts(form.layout.response.family, moments[0], moments[1], thetas[:, -1:], trials)

    @property
    def _whole(self) -> bool:
        return self.members[0].form.layout.response.family.whole

    def appended(self, data: Any, given: Mapping[str, Any], position: int | None = None) -> Sample:
        """Return the sample with new counts."""
        return samples.appended(self.sample, data, given, whole=self._whole, position=position)

    def extended(self, sample: Sample, nowcast: Nowcast | None = None) -> Self:
        """Return the same estimates on a longer sample. Only new series are fitted."""
        old, common = self.sample.y, self.common
        if common is not None:
            now = sample.y[: len(old), : old.shape[1]]
            changed = ((now != old) & ~(np.isnan(now) & np.isnan(old))).any(axis=0)
            x = self.members[0].form.shared_design(sample)
            kept = int(np.argmax(np.r_[changed, True]))
            common = common.extended(Totals.of(sample, self.n_jobs), x, kept)
        offset, members = offset_of(common), []
        for form, known, *weights in self.members:
            new = sample.take(slice(len(old), None))
            parts = [known, *effects_in_blocks(form, new, offset, known, _ACCURACY, self.n_jobs)]
            estimates = Estimates.joined(parts)
            points = estimates.points(form)
            loglike = [
                Part(form, sample.take(rows), offset).loglike(points[rows])
                for rows in sample.blocks()
            ]
            estimates = replace(estimates, loglike=np.concatenate(loglike))
            members.append(Member(form, estimates, *weights))
        return replace(self, sample=sample, common=common, members=tuple(members), nowcast=nowcast)

    def applied(self, data: Any, given: Mapping[str, Any]) -> Sample:
        """Return a sample of other series, on the dates of this one."""
        none = replace(self, sample=self.sample.take(slice(0)))
        sample = none.appended(data, given, position=0)
        if len(sample.index) > len(self.sample.index):
            raise DataError(
                f"The fit ends at {label(self.sample.index[-1])}, but these series go on to "
                f"{label(sample.index[-1])}. Append the later dates to the fit first, or use "
                "refit=True."
            )
        return sample

    def replaced(self, data: Any, given: Mapping[str, Any]) -> Sample:
        """Return a sample of other series on any dates, for a new fit of the same model."""
        return samples.replaced(self.sample, data, given, whole=self._whole)

    def transferred(self, sample: Sample) -> Self:
        """Return the same shared parameters and common level, with the effects of other series."""
        members = []
        for member in self.members:
            place = member.form, sample, self.offset, member.estimates
            parts = effects_in_blocks(*place, _ACCURACY, self.n_jobs)
            members.append(member._replace(estimates=Estimates.joined(parts)))
        return replace(self, sample=sample, members=tuple(members), nowcast=None)

    def state(self) -> dict[str, Any]:
        """Return plain data."""
        return {
            "sample": self.sample.state(),
            "common": self.common and self.common.state(),
            "members": [(f.state(), e.state(), *rest) for f, e, *rest in self.members],
            "nowcast": self.nowcast and asdict(self.nowcast),
            "n_jobs": self.n_jobs,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Undo `state`."""
        members = (Member(Form.from_state(f), Estimates(**e), *w) for f, e, *w in state["members"])
        return cls(
            Sample(**state["sample"]),
            state["common"] and Common.from_state(state["common"]),
            tuple(members),
            state["nowcast"] and Nowcast(**state["nowcast"]),
            state["n_jobs"],
        )


def effects_in_blocks(
    form: Form,
    sample: Sample,
    common: Array | None,
    known: Estimates,
    accuracy: float,
    n_jobs: int | None,
) -> list[Estimates]:
    """Fit each block's effects on its own, given the shared parameters."""
    shared = known.take(slice(0))
    jobs = ((form, sample.take(rows), common, shared, accuracy) for rows in sample.blocks())
    return each(estimation.fit_effects, jobs, n_jobs)
