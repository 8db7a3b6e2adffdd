"""The errors and warnings that gassird raises."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "ForecastWarning",
    "GassirdWarning",
    "InferenceWarning",
    "SpecificationWarning",
]


class DataError(ValueError):
    """The data cannot be read or used. The message says where, and what to do."""


class GassirdWarning(UserWarning):
    """The base class of every warning of this package."""


class DataWarning(GassirdWarning):
    """Part of the data was left out or treated in a way that may change the result."""


class ConvergenceWarning(GassirdWarning, sm_exceptions.ConvergenceWarning):
    """The optimiser or the sampler has not converged."""


class InferenceWarning(GassirdWarning):
    """Standard errors, intervals or p-values are doubtful."""


class SpecificationWarning(GassirdWarning):
    """The model plainly does not fit the data."""


class ForecastWarning(GassirdWarning):
    """A forecast depends on a limit put on its paths, or could not be made."""
