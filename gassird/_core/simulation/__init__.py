"""Work on whole sets of simulated paths: the accounting of the epidemic models, and quantiles."""
