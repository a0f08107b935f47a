"""Space-time ARIMA models for networks of gauges, after Adamowski, Dalezios & Mohamed.

Equation numbers are the paper's. The book derives them in chapters/starima/.
"""

from stlib.starima.diagnostics import anderson_test, cumulative_periodogram, portmanteau
from stlib.starima.fitting import fit
from stlib.starima.identification import (
    Correlations,
    correlation_matrix,
    spatial_difference,
    stacf,
    stpacf,
)
from stlib.starima.neighbours import (
    PAPER_NEIGHBOURS,
    distance_weights,
    nearest_weights,
    table_weights,
    thiessen_weights,
)
from stlib.starima.preparation import normal_ratio, totals
from stlib.starima.process import Process
from stlib.starima.result import Fit
from stlib.starima.selection import Search, search
from stlib.starima.weights import Weights

__all__ = [
    "PAPER_NEIGHBOURS",
    "Correlations",
    "Fit",
    "Process",
    "Search",
    "Weights",
    "anderson_test",
    "correlation_matrix",
    "cumulative_periodogram",
    "distance_weights",
    "fit",
    "nearest_weights",
    "normal_ratio",
    "portmanteau",
    "search",
    "spatial_difference",
    "stacf",
    "stpacf",
    "table_weights",
    "thiessen_weights",
    "totals",
]
