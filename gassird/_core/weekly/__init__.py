"""From counts as they were published to the weekly counts of RobustSIRD, and their pace."""
