"""Bayesian inference by adaptive Metropolis, for every model of the package."""

from gassird.bayes.posterior import Posterior
from gassird.bayes.sampler import sample

__all__ = ["Posterior", "sample"]
