"""The Johns Hopkins COVID-19 series, and simulated examples that need no network."""

from gassird.datasets.jhu import load_jhu
from gassird.datasets.simulated import simulated_counts, simulated_outbreak

__all__ = ["load_jhu", "simulated_counts", "simulated_outbreak"]
