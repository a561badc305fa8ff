"""Fits a request at the least harm to connections of a lower priority.

docs/routing.md describes the method. A *level* is the most important priority that may lose.
"""

from ryu_qosrestore.admission.preemption.least_harm import by_least_harm

__all__ = ["by_least_harm"]
