"""Private: the tables and figures of Çakmaklı and Şimşek's paper, for ``gassird replicate``."""

from gassird.paper.replication import replicate

__all__ = ["replicate"]
