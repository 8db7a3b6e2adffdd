"""What the parts of the results class may rely on."""

from typing import TYPE_CHECKING, Any

from gassird._types import Array
from gassird.estimation.covariance import Covariance
from gassird.estimation.equation import Filtered
from gassird.results.interface import Reportable


class Fitted:
    """A model at its parameters. Lists have an entry for each equation."""

    model: Reportable
    nobs: int
    df_model: int
    df_resid: int
    fixed_params: list[str]
    cov_type: str
    cov_kwds: dict[str, Any]
    mle_retvals: dict[str, Any] | None
    _use_t: bool
    _values: Array
    _names: list[str]
    _fixed: dict[str, float]

    if TYPE_CHECKING:

        @property
        def llf(self) -> float: ...  # noqa: D102
        @property
        def _thetas(self) -> list[Array]: ...
        @property
        def _filtered(self) -> list[Filtered]: ...
        @property
        def _cov(self) -> Covariance: ...
        @property
        def _prepared_root(self) -> Array | None: ...
        @property
        def tvalues(self) -> Any: ...  # noqa: D102
        @property
        def _dispersions(self) -> list[float]: ...
        def _series(self, values: Array) -> Any: ...
        def _cov_by(self, kind: str, maxlags: int = 0) -> Covariance: ...
