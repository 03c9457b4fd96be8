"""The walk stage: closed walks that cover every link, short and with few distinct arcs."""

from diag_core.walk.graph import bridges
from diag_core.walk.rings import GOALS, MODES, Goal, Mode, Walks, find_walks, paper_walks

__all__ = ["GOALS", "MODES", "Goal", "Mode", "Walks", "bridges", "find_walks", "paper_walks"]
