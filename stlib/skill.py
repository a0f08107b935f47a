"""Judge forecasts out of sample: rolling origins, simple baselines, scores and their error bars."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from stlib import checks, fields, resources

Forecaster = Callable[[xr.DataArray, int], xr.DataArray]
"""Takes the record so far and a number of steps; returns that many future fields."""

Dims = str | Sequence[str] | None


def _carried_forward(history: xr.DataArray, steps: int, damping: float | None) -> xr.DataArray:
    """The monthly means, plus the last anomaly times `damping` to the power of the lead."""
    history = fields.standardise(history, "history")
    future = fields.future_times(history["time"], checks.integer("steps", steps))
    values, layout = fields.to_matrix(history, name="history")
    if history["time"].dtype.kind in "MO":
        past, ahead = (xr.DataArray(t).dt.month.values for t in (history["time"].values, future))
    else:
        past, ahead = np.zeros(len(values), int), np.zeros(steps, int)
    if not set(ahead) <= set(past):
        raise ValueError("history is too short: it must hold each calendar month to be forecast.")
    means = np.zeros((13, values.shape[1]))
    for month in set(past):
        means[month] = values[past == month].mean(axis=0)
    anomaly = values - means[past]
    factor: Any = damping
    if damping is None:
        power = np.maximum((anomaly**2).sum(axis=0), np.finfo(float).tiny)
        factor = (anomaly[1:] * anomaly[:-1]).sum(axis=0) / power
    decay = factor ** np.arange(1, steps + 1)[:, None]
    return layout.to_field(means[ahead] + decay * anomaly[-1], time=future)


def climatology(history: xr.DataArray, steps: int) -> xr.DataArray:
    """Forecast each calendar month's mean so far; without dates, the mean of the record."""
    return _carried_forward(history, steps, 0.0)


def persistence(history: xr.DataArray, steps: int) -> xr.DataArray:
    """Forecast that the last anomaly stays, on top of `climatology`."""
    return _carried_forward(history, steps, 1.0)


def damped_persistence(history: xr.DataArray, steps: int) -> xr.DataArray:
    """Forecast that the last anomaly shrinks each step by its site's lag-one autocorrelation."""
    return _carried_forward(history, steps, None)


def rolling_origin(
    field: fields.FieldLike,
    forecasters: Mapping[str, Forecaster],
    origins: Iterable[Any],
    steps: int,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Forecast from each origin in turn, showing the forecasters nothing after it.

    An origin is a time of `field`: the last one that the forecasters see. A forecast may have
    dimensions beyond the field's, such as the bounds of an interval.

    Returns
    -------
    forecast
        Over (forecaster, origin, lead, ...).
    observed
        What then happened, over (origin, lead, ...).

    Examples
    --------
    >>> from stlib import datasets
    >>> sst = datasets.load("sst").sel(lat=0, lon=240)
    >>> methods = {"climatology": climatology, "persistence": persistence}
    >>> forecast, observed = rolling_origin(sst, methods, sst.time[-60:-3], steps=3)
    >>> rmse(forecast, observed, "origin").sel(lead=1).values.round(1)
    array([1. , 0.7])
    """
    field = fields.standardise(field)
    fields.time_step(field["time"])
    leads = np.arange(1, checks.integer("steps", steps) + 1)
    ends = [_position(field, origin, steps) for origin in origins]
    if not ends or not forecasters:
        raise ValueError("rolling_origin needs at least one origin and one forecaster.")

    def by_lead(block: xr.DataArray) -> xr.DataArray:
        places = {k: v for k, v in block.coords.variables.items() if "time" not in v.dims}
        dims = ("lead", *block.dims[1:])
        return xr.DataArray(block.values, places | {"lead": leads}, dims, block.name, block.attrs)

    def run(name: str, end: int) -> xr.DataArray:
        made = forecasters[name](field.isel(time=slice(end + 1)).copy(), steps)
        if not isinstance(made, xr.DataArray) or made.sizes.get("time") != steps:
            raise ValueError(f"{name!r} must return a DataArray with {steps} times.")
        return by_lead(fields.standardise(made, f"The forecast of {name!r}"))

    def stack(blocks: list[xr.DataArray], dim: str, labels: Any) -> xr.DataArray:
        joined = xr.concat(blocks, dim, join="exact", coords="minimal", compat="override")
        return joined.assign_coords({dim: labels})

    when = field["time"].values[ends]
    forecast = [
        stack([run(name, end) for end in resources.progress(ends, str(name))], "origin", when)
        for name in forecasters
    ]
    observed = [by_lead(field.isel(time=end + leads)) for end in ends]
    return stack(forecast, "forecaster", list(forecasters)), stack(observed, "origin", when)


def _position(field: xr.DataArray, origin: Any, steps: int) -> int:
    label = origin.values[()] if isinstance(origin, xr.DataArray) else origin
    try:
        found = np.atleast_1d(np.arange(field.sizes["time"])[field.indexes["time"].get_loc(label)])
    except KeyError:
        found = np.array([])
    if found.size != 1:
        raise ValueError(f"The origin {fields.time_label(label)} must name one time of field.")
    if found[0] + steps >= field.sizes["time"]:
        raise ValueError(
            f"field has fewer than {steps} times after the origin {fields.time_label(label)}. "
            "Choose earlier origins or fewer steps."
        )
    return int(found[0])


def _paired(forecast: xr.DataArray, observed: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Both on the same labels, and both missing wherever nothing was observed."""
    try:
        forecast, observed = xr.align(forecast, observed, join="exact")
    except ValueError as error:
        raise ValueError(
            f"forecast and observed must have the same times and sites; select them. ({error})"
        ) from None
    if (forecast.isnull() & observed.notnull()).any():
        raise ValueError(
            "forecast is missing where there are observations, which would flatter its score. "
            "Fill it, or mask those observations for every method."
        )
    return forecast.where(observed.notnull()), observed


def mse(forecast: xr.DataArray, observed: xr.DataArray, dim: Dims = None) -> xr.DataArray:
    """The mean squared error over `dim`, by default all of `observed`'s. Sites count equally."""
    forecast, observed = _paired(forecast, observed)
    return ((forecast - observed) ** 2).mean(dim or observed.dims).drop_attrs(deep=False)


def rmse(forecast: xr.DataArray, observed: xr.DataArray, dim: Dims = None) -> xr.DataArray:
    """The square root of `mse`, in the field's units."""
    return mse(forecast, observed, dim) ** 0.5


def correlation(forecast: xr.DataArray, observed: xr.DataArray, dim: Dims = None) -> xr.DataArray:
    """Pearson's correlation over `dim`. Pass anomalies, or the seasonal cycle will dominate it."""
    return xr.corr(*_paired(forecast, observed), dim or observed.dims).drop_attrs(deep=False)


def skill_score(
    forecast: xr.DataArray, observed: xr.DataArray, reference: xr.DataArray, dim: Dims = None
) -> xr.DataArray:
    """1 - MSE / MSE of `reference`: 1 is perfect, 0 is no gain, and below 0 is a loss."""
    return 1 - mse(forecast, observed, dim) / mse(reference, observed, dim)


def normal_interval(forecast: xr.DataArray, stderr: ArrayLike, level: float = 0.95) -> xr.Dataset:
    """The `forecast` and its `stderr`, with the `lower` and `upper` ends for normal errors.

    `stderr` has the shape of `forecast`, and its axes in the same order.
    """
    z = special.ndtri((1 + checks.probability("level", level)) / 2)
    centre, spread = forecast.values, np.asarray(stderr)
    if spread.shape != centre.shape:
        raise ValueError(f"stderr needs the forecast's shape {centre.shape}, not {spread.shape}.")
    ends = {"lower": centre - z * spread, "upper": centre + z * spread}
    parts = {"forecast": centre, "stderr": spread} | ends
    variables = {name: (forecast.dims, values, forecast.attrs) for name, values in parts.items()}
    return xr.Dataset(variables, forecast.coords)


def coverage(
    lower: xr.DataArray, upper: xr.DataArray, observed: xr.DataArray, dim: Dims = None
) -> xr.DataArray:
    """The fraction of observations that fall inside their intervals."""
    lower, upper = _paired(lower, observed)[0], _paired(upper, observed)[0]
    inside = ((lower <= observed) & (observed <= upper)).where(observed.notnull())
    return inside.mean(dim or observed.dims).drop_attrs(deep=False)


def block_resamples(n: int, block: int, n_resamples: int, rng: checks.Rng = None) -> np.ndarray:
    """Rows of `n` indices, in runs of `block` consecutive ones that wrap round the record's end."""
    if checks.integer("block", block) > n // 2:
        raise ValueError(f"block={block} is too long for {n} values: use at most {n // 2}.")
    shape = (checks.integer("n_resamples", n_resamples), -(-n // block), 1)
    starts = np.random.default_rng(rng).integers(n, size=shape)
    return ((starts + np.arange(block)) % n).reshape(n_resamples, -1)[:, :n]


def skill_interval(
    forecast: xr.DataArray,
    observed: xr.DataArray,
    reference: xr.DataArray,
    dim: Dims = None,
    block: int = 1,
    level: float = 0.95,
    n_resamples: int = 2000,
    rng: checks.Rng = None,
) -> xr.Dataset:
    """`skill_score` as `skill`, with the `lower` and `upper` ends of a bootstrap interval.

    Whole origins are resampled, so correlation between sites and leads is kept. Set `block` to
    the number of successive origins whose errors are related.

    Examples
    --------
    >>> observed = xr.DataArray(np.random.default_rng(0).standard_normal(100), dims="origin")
    >>> float(skill_interval(observed / 2, observed, 0 * observed, block=5, rng=0).skill)
    0.75
    """
    dims = [dim] if isinstance(dim, str) else list(dim or map(str, observed.dims))
    if "origin" not in dims:
        raise ValueError('skill_interval resamples origins, so dim must include "origin".')
    tail = (1 - checks.probability("level", level)) / 2
    n = observed.sizes["origin"]
    counts = [np.bincount(row, minlength=n) for row in block_resamples(n, block, n_resamples, rng)]
    weights = xr.DataArray(counts, dims=("resample", "origin"))

    def totals(made: xr.DataArray) -> xr.DataArray:
        squares = (_paired(made, observed)[0] - observed) ** 2
        return xr.dot(weights, squares.sum([d for d in dims if d != "origin"]), dim="origin")

    resampled = 1 - totals(forecast) / totals(reference)
    lower, upper = (
        resampled.quantile(q, "resample").drop_vars("quantile") for q in (tail, 1 - tail)
    )
    skill = skill_score(forecast, observed, reference, dims)
    return xr.Dataset({"skill": skill, "lower": lower, "upper": upper})
