"""The models, their estimation and their results. The public names are in `gassird`."""
