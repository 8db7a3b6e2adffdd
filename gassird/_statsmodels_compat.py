"""Every use of statsmodels' private names and inner workings, for 0.14 and 0.15 alike."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModel, LikelihoodModelResults

from gassird._types import Array

Matrices = tuple[pd.DataFrame, pd.DataFrame, Callable[[pd.DataFrame], pd.DataFrame]]


def base_attributes(
    model: Any, endog: pd.Series | pd.DataFrame, exog: pd.DataFrame | None, names: list[str]
) -> dict[str, Any]:
    """Return what the constructors of statsmodels' base classes would add to a model."""
    twin = object.__new__(type(model))
    vars(twin).update(vars(model), _inherited={})
    GenericLikelihoodModel.__init__(twin, endog, exog, hasconst=False)
    twin.data.param_names, twin.nparams = names, len(names)
    return {key: value for key, value in vars(twin).items() if key not in vars(model)}


def plain_results(model: Any, params: Array, cov: Array, df_resid: int, use_t: bool) -> Any:
    """Return results on bare arrays, for statsmodels' tests of restrictions."""
    results = LikelihoodModelResults(model, params, cov)
    results.df_resid, results.use_t = df_resid, use_t
    return results


def optimize(
    functions: tuple[Callable[[Array], Any], ...], start: Array, nobs: int, **options: Any
) -> Array:
    """Maximise with one of statsmodels' optimisers, given loglike, score and hessian."""
    model = GenericLikelihoodModel(np.zeros(nobs))
    model.loglike, model.score, model.hessian = functions
    with np.errstate(all="ignore"):
        fit = LikelihoodModel.fit(
            model, start, skip_hessian=True, warn_convergence=False, **options
        )
    return np.asarray(fit.params, dtype=float)


def formula_engine() -> str:
    """Return the name of the formula engine that statsmodels is set to use."""
    import statsmodels.formula

    # statsmodels 0.14 has no such option, and always uses patsy.
    options = getattr(statsmodels.formula, "options", None)
    return "patsy" if options is None else options.formula_engine


def design_matrices(
    formula: str, data: pd.DataFrame, names: dict[str, Any], engine: str
) -> Matrices:
    """Return a formula's two sides with missing values kept, and its right side as a function."""
    build = _patsy_matrices if engine == "patsy" else _formulaic_matrices
    return build(formula, data, names)


def _patsy_matrices(formula: str, data: pd.DataFrame, names: dict[str, Any]) -> Matrices:
    import patsy

    options = {
        "eval_env": patsy.EvalEnvironment([names]),
        "NA_action": patsy.NAAction(NA_types=[]),
        "return_type": "dataframe",
    }

    def readable(frame: pd.DataFrame) -> pd.DataFrame:
        # Older versions of patsy do not know pandas' own type for text.
        texts = [name for name, dtype in frame.dtypes.items() if isinstance(dtype, pd.StringDtype)]
        return frame.astype(dict.fromkeys(texts, object))

    left, right = patsy.dmatrices(formula, readable(data), **options)
    design = right.design_info
    return left, right, lambda new: patsy.dmatrix(design, readable(new), **options)


def _formulaic_matrices(formula: str, data: pd.DataFrame, names: dict[str, Any]) -> Matrices:
    manager = _formulaic_manager()
    left, right = manager.get_matrices(formula, data, eval_env=names, na_action="ignore")
    spec = manager.spec
    return left, right, lambda new: spec.get_model_matrix(new, context=names)


def _formulaic_manager() -> Any:
    """Return statsmodels' wrapper of formulaic, which puts the columns in patsy's order."""
    try:
        from statsmodels.formula._manager import FormulaManager
    except ModuleNotFoundError:
        raise ImportError(
            "This model was saved with the formula engine formulaic, which needs statsmodels 0.15 "
            "or later. Run `pip install --upgrade statsmodels`."
        ) from None
    return FormulaManager(engine="formulaic")


def restriction(r_matrix: Any, names: list[str]) -> tuple[Array, Array]:
    """Return linear restrictions, in any of statsmodels' forms, as a matrix and a vector."""
    from patsy import DesignInfo

    if isinstance(r_matrix, list) and all(isinstance(text, str) for text in r_matrix):
        r_matrix = ", ".join(r_matrix)
    plain = [f"p{i}_" for i in range(len(names))]
    if isinstance(r_matrix, str):
        # The engines trip over dots and brackets in names, so they get plain ones.
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        pattern = rf"(?<![\w.])(?:({known})(?![\w.])|[^\W\d][\w.]*)"

        def rename(match: re.Match[str]) -> str:
            if match[1] is None:
                raise ValueError(f"There is no parameter {match[0]!r}. The parameters are {names}.")
            return plain[names.index(match[1])]

        r_matrix, names = re.sub(pattern, rename, r_matrix), plain
    if formula_engine() == "patsy":
        found = DesignInfo(names).linear_constraint(r_matrix)
        return found.coefs, found.constants
    found = _formulaic_manager().get_linear_constraints(r_matrix, names)
    return found.constraint_matrix, found.constraint_values
