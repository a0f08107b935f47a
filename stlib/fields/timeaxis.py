"""Find the step of a time axis, check that it is even, and continue it."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class TimeStep:
    """`size` times `unit`: "month", "half-month", "day", or "step" for a numeric axis."""

    size: float
    unit: str


def time_label(value: Any) -> str:
    """A date or a number as an error message shows it."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if hasattr(value, "strftime"):
        return str(value.strftime("%Y-%m-%d %H:%M")).removesuffix(" 00:00")
    return f"{value:g}" if isinstance(value, float | np.floating) else str(value)


def _positions(time: xr.DataArray) -> tuple[np.ndarray, str]:
    """The times as numbers, in the unit in which they are meant to be evenly spaced."""
    index = time.to_index()
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index.total_seconds()) / 86400, "day"
    if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        return np.asarray(index, dtype=float), "step"
    stamps = index.values
    days = (stamps - stamps[0]).astype("timedelta64[us]") / np.timedelta64(1, "D")
    months = 12 * np.asarray(index.year) + np.asarray(index.month)
    day = np.asarray(index.day)
    if np.diff(days).min() >= 27.5 and (np.ptp(np.diff(days)) > 0 or np.ptp(day) <= 3):
        return months.astype(float), "month"
    if set(day) == {1, 16}:
        return 2.0 * months + (day == 16), "half-month"
    return days, "day"


def time_step(time: xr.DataArray, name: str = "field") -> TimeStep:
    """The step of an ascending time coordinate; an error if it is uneven.

    Monthly values may be stamped on any day of their month, in any calendar. Half-months are
    stamped on the 1st and the 16th.
    """
    if time.size < 2:
        raise ValueError(f"{name} has {time.size} time, which is too short to have a time step.")
    positions, unit = _positions(time)
    steps = np.diff(positions)
    usual = float(np.sort(steps)[(steps.size - 1) // 2])
    odd = np.flatnonzero(np.abs(steps - usual) > 1e-3 * usual)
    if odd.size:
        before, after = (time_label(t) for t in time.values[odd[0] : odd[0] + 2])
        raise ValueError(
            f"{name} has uneven time steps: from {before} to {after} is {steps[odd[0]]:g} "
            f"{unit}(s), where most steps are {usual:g}. Select an unbroken period, or resample "
            "to an even axis and fill the gaps."
        )
    return TimeStep(usual, unit)


def future_times(time: xr.DataArray, steps: int) -> np.ndarray:
    """The next `steps` times of an even time coordinate, stamped in the same way."""
    step, index = time_step(time), time.to_index()
    last, leads = index[-1], range(1, steps + 1)
    if step.unit in ("step", "day"):
        return pd.Index([last + lead * (last - index[-2]) for lead in leads]).to_numpy()

    def first_of(month: int) -> Any:
        years, month = divmod(last.month - 1 + month, 12)
        return last.replace(year=last.year + years, month=month + 1, day=1)

    def stamp(lead: int) -> Any:
        if step.unit == "half-month":
            month, half = divmod((last.day == 16) + lead * int(step.size), 2)
            return first_of(month) + timedelta(days=15 * int(half))
        month = lead * int(step.size)
        end = first_of(month + 1) - timedelta(days=1)
        at_month_end = all((t + timedelta(days=1)).day == 1 for t in index[-2:])
        return end if at_month_end else end.replace(day=min(last.day, end.day))

    return pd.Index([stamp(lead) for lead in leads]).to_numpy()
