"""Yearly series for a month, a season or the whole year."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from stlib import fields
from stlib.trend.outliers import warn_of_outliers

_INITIALS = "JFMAMJJASOND" * 2


def _month_list(months: int | str | Sequence[int] | None) -> np.ndarray:
    if months is None:
        return np.arange(1, 13)
    if isinstance(months, str) and 2 <= len(months) <= 12 and months.upper() in _INITIALS:
        return (_INITIALS.index(months.upper()) + np.arange(len(months))) % 12 + 1
    chosen = np.atleast_1d(months)
    if chosen.dtype.kind in "iu" and chosen.size and np.isin(chosen, range(1, 13)).all():
        after_first = (chosen.astype(int) - int(chosen[0])) % 12
        if (np.diff(after_first) > 0).all():
            return chosen
    raise ValueError(
        "months must be a number from 1 to 12, several in the order of time such as (12, 1, 2), "
        f'or their initials such as "DJF"; not {months!r}.'
    )


def yearly(
    field: fields.FieldLike, months: int | str | Sequence[int] | None = None, screen: bool = True
) -> xr.DataArray:
    """One value a year from monthly values: the plain mean of the chosen months.

    As in the paper, one missing month makes the year a gap. A mean of the other months would
    read a lost January as a warm year. The result's times are year numbers.

    Parameters
    ----------
    months
        One month (7), several ((6, 7, 8) or "JJA"), or None for all twelve. A season that
        crosses the new year belongs to the year in which it ends.
    screen
        Warn of gross outliers among the months used; see `find_outliers`. They are kept.

    Examples
    --------
    >>> from stlib import datasets
    >>> winter = yearly(datasets.load("colorado_temperature").sel(station="050848"), "DJF")
    >>> winter.sel(time=[1979, 1981]).values.round(1)
    array([-3.5,  3. ])
    """
    chosen = _month_list(months)
    field = fields.standardise(field)
    if field["time"].dtype.kind not in "MO":
        raise ValueError("field needs a time coordinate of dates, one for each month.")
    year, month = field["time"].dt.year.values, field["time"].dt.month.values
    if (np.diff(12 * year + month) == 0).any():
        raise ValueError(
            "field has several values in one month. Make monthly means first, as in "
            'field.resample(time="MS").mean(skipna=False).'
        )
    absent = np.setdiff1d(chosen, month)
    if absent.size:
        raise ValueError(f"field has no times in month(s) {absent.tolist()}. Choose other months.")
    used = np.isin(month, chosen)
    if screen:
        warn_of_outliers(field.isel(time=used))

    years = np.arange(year[0], year[-1] + 1)
    table = np.full((years.size + 1, 13, *field.shape[1:]), np.nan)
    table[year - year[0] + (month > chosen[-1]), month] = field.values
    coords = {k: v for k, v in field.coords.items() if "time" not in v.dims}
    means = table[:-1, chosen].mean(axis=1)
    return xr.DataArray(means, coords | {"time": years}, field.dims, field.name, field.attrs)
