"""Labelled fields: their coordinates, their time axis, simple transforms, and their matrices."""

from stlib.fields.coordinates import FieldLike, box, standardise
from stlib.fields.matrix import Layout, area_mean, to_matrix
from stlib.fields.timeaxis import TimeStep, future_times, time_label, time_step
from stlib.fields.transforms import anomalies, climatology, difference, regrid

__all__ = [
    "FieldLike",
    "Layout",
    "TimeStep",
    "anomalies",
    "area_mean",
    "box",
    "climatology",
    "difference",
    "future_times",
    "regrid",
    "standardise",
    "time_label",
    "time_step",
    "to_matrix",
]
