"""Forecast a whole field from its own record, with intervals from cross-validation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from stlib import checks, fields, patterns, resources, skill
from stlib.prediction import spacetime
from stlib.prediction.covariance import pooling_weights
from stlib.prediction.forecasts import long_enough

_N_FOLDS = 5


def _steps_between(record: xr.DataArray, later: xr.DataArray) -> int:
    """How many of the record's time steps lie from its first time to the first of `later`."""
    step, first, then = fields.time_step(record), record.to_index()[0], later.to_index()[0]
    if step.unit == "step":
        distance = then - first
    elif step.unit == "day":
        distance = pd.Timedelta(then - first).total_seconds() / 86400
    else:
        distance = 12 * (then.year - first.year) + then.month - first.month
        if step.unit == "half-month":
            distance = 2 * distance + (then.day == 16) - (first.day == 16)
    return round(distance / step.size)


@dataclass(frozen=True, eq=False)
class FieldPredictor:
    """The space-time predictor that `field_predictor` fits to a record."""

    _filter: spacetime.Filter
    _values: np.ndarray

    @property
    def eofs(self) -> patterns.EOFs:
        """The spatial EOFs of the record's anomalies, the Θ of (40)."""
        return self._filter.eofs

    def _read(
        self, history: fields.FieldLike | None, rows: slice
    ) -> tuple[np.ndarray, xr.DataArray, int]:
        """Some `rows` of `history`, all its times, and the first row's step in the record."""
        layout = self._filter.layout
        if history is None:
            return self._values[rows], layout.time, rows.indices(len(self._values))[0]
        history = long_enough(history, self._filter.settings.data_length, "history")
        time = history["time"]
        ours, theirs = fields.time_step(layout.time), fields.time_step(time, "history")
        if ours.unit != theirs.unit or not np.isclose(ours.size, theirs.size, rtol=1e-3):
            raise ValueError(
                f"history has a time step of {theirs.size:g} {theirs.unit}(s), but the predictor "
                f"was fitted to steps of {ours.size:g} {ours.unit}(s). Give it times like those."
            )
        values, used = layout.matrix_of(history[rows], "history")
        return values, time, _steps_between(layout.time, used)

    def _forecast(self, steps: int, history: fields.FieldLike | None) -> tuple[xr.DataArray, int]:
        """The forecast, and the phase of its origin."""
        s = self._filter.settings
        if checks.integer("steps", steps) > s.horizon:
            raise ValueError(
                f"steps={steps} is beyond the predictor's horizon of {s.horizon}. "
                f"Build it with horizon={steps}."
            )
        values, time, start = self._read(history, slice(-s.data_length, None))
        future = self._filter.forecast(values, start)[0, :steps]
        made = self._filter.layout.to_field(future, time=fields.future_times(time, steps))
        return made, (start + s.data_length - 1) % s.n_phases

    def forecast(self, steps: int, history: fields.FieldLike | None = None) -> xr.DataArray:
        """The field at the next `steps` times, with its mean put back.

        The forecast continues the fitted record, or `history` if given. The filter stays as it
        is, so a longer `history` moves the origin without a new fit. A `history` with no time
        coordinate is taken to start when the record did, which matters if there is a period.
        """
        return self._forecast(steps, history)[0]

    def forecast_interval(
        self, steps: int, level: float = 0.95, history: fields.FieldLike | None = None
    ) -> xr.Dataset:
        """The `forecast` with its `stderr`, and the `lower` and `upper` ends of its interval.

        The width comes from `error_variance`, and errors are taken to be normal.
        """
        made, phase = self._forecast(steps, history)
        stderr = self._filter.layout.to_field(
            np.sqrt(self._error_variance[phase, :steps]), time=made["time"]
        )
        return skill.normal_interval(made, stderr, level)

    def _by_origin(self, values: np.ndarray, time: xr.DataArray) -> xr.DataArray:
        origins = time.values[self._filter.settings.data_length - 1 :][: len(values)]
        leads = np.arange(1, values.shape[1] + 1)
        return self._filter.layout.to_field(values, origin=origins, lead=leads)

    def _require_memory(self, n_origins: int) -> None:
        n_bytes = 24 * n_origins * self._filter.settings.horizon * self._filter.layout.mask.size
        way_out = "Use a shorter record, a shorter horizon or a coarser grid."
        resources.require_memory(n_bytes, f"Forecasts from {n_origins} origins", way_out)

    def hindcast(self, history: fields.FieldLike | None = None) -> xr.DataArray:
        """Every `forecast` that `history` allows, all at once, over (origin, lead, ...).

        Each uses nothing of `history` after its origin. Those whose targets lie within the fitted
        record are not out of sample: see `held_out_errors`.
        """
        values, time, start = self._read(history, slice(None))
        self._require_memory(len(values))
        return self._by_origin(self._filter.forecast(values, start), time)

    def _folds(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each block of origins, with the errors of a filter that never saw their targets."""
        s, values = self._filter.settings, self._values
        origins = np.arange(s.data_length - 1, len(values) - s.horizon)
        blocks = np.array_split(origins, _N_FOLDS)
        left = len(values) - len(blocks[0]) - s.horizon + 1
        if len(origins) < max(_N_FOLDS, s.n_phases) or left < s.shortest_record:
            raise ValueError(
                f"The record of {len(values)} times is too short to hold a part out and measure "
                "the errors. Use a longer one, or a smaller data_length or horizon."
            )
        self._require_memory(len(blocks[0]))
        for block in resources.progress(blocks, "Cross-validating"):
            targets = block[:, None] + np.arange(1, s.horizon + 1)
            held_out = slice(targets.min(), targets.max() + 1)
            blind = spacetime.fit(values, self._filter.layout, s, held_out)
            start = block[0] + 1 - s.data_length
            yield block, values[targets] - blind.forecast(values[start : block[-1] + 1], start)

    def held_out_errors(self) -> xr.DataArray:
        """Observed less forecast within the fitted record, over (origin, lead, ...).

        The origins are cut into five blocks. For each, the means, the EOFs and the filter are
        fitted again without the times to be forecast. Average these errors over a region to get
        the error of an index.
        """
        self._require_memory(len(self._values))
        errors = np.concatenate([errors for _, errors in self._folds()])
        return self._by_origin(errors, self._filter.layout.time)

    @cached_property
    def _error_variance(self) -> np.ndarray:
        s = self._filter.settings
        pooling = pooling_weights(s.n_phases, s.pool)
        squares, counts = np.zeros((s.n_phases, s.horizon, self._values.shape[1])), 0.0
        for origins, errors in self._folds():
            weights = pooling[:, origins % s.n_phases]
            squares += np.tensordot(weights, errors**2, 1)
            counts += weights.sum(axis=1)
        return squares / np.reshape(counts, (-1, 1, 1))

    @property
    def error_variance(self) -> xr.DataArray:
        """The mean square of `held_out_errors`, over (lead, ...), which estimates the true error.

        Unlike (38), it includes what the dropped EOFs hold and what estimation costs. For a
        cyclostationary predictor it is over (phase, lead, ...), by the phase of the origin.
        """
        s = self._filter.settings
        variance = self._filter.layout.to_field(
            self._error_variance.copy(), phase=range(s.n_phases), lead=range(1, s.horizon + 1)
        ).drop_attrs(deep=False)
        return variance if s.cyclostationary else variance.isel(phase=0, drop=True)

    def __repr__(self) -> str:
        s, (n_times, n_sites) = self._filter.settings, self._values.shape
        lines = [
            f"{'Cyclostationary' if s.cyclostationary else 'Stationary'} EOF predictor of "
            f"{s.horizon} steps from {s.data_length}, fitted to {n_times} times at {n_sites} "
            "site(s)",
            f"  {s.n_eofs} spatial EOF(s) with {float(self.eofs.variance_fraction.sum()):.0%} of "
            f"the variance, forecast {'one by one' if s.factorised else 'together'}",
        ]
        weights = min(s.data_length * s.width, s.n_modes or np.inf)
        samples = n_times * pooling_weights(s.n_phases, s.pool)[0].max() ** -1 / s.n_phases
        if samples < 10 * weights:
            lines.append(
                f"  Note: each forecast has {weights} weights, estimated from about {samples:.0f} "
                "times. With under ten times for each, a smaller filter may do better."
            )
        return "\n".join(lines)


def field_predictor(
    field: fields.FieldLike,
    n_eofs: int = 10,
    data_length: int = 12,
    horizon: int = 12,
    n_modes: int | None = None,
    factorised: bool = True,
    period: int = 1,
    cyclostationary: bool = False,
    pool: int = 0,
) -> FieldPredictor:
    """Fit Kim & North's space-time predictor to the record of a field, or of one series.

    The anomalies are reduced to the scores of their leading spatial EOFs. The lagged covariances
    of those scores give the kernel (30), and the forecast scores are turned back into maps.

    Parameters
    ----------
    n_eofs
        How many spatial EOFs to forecast; all of them if the field has fewer sites.
    data_length, horizon
        How many past times a forecast uses, and its longest lead.
    n_modes
        How many modes to keep in both domains of each filter; by default, all.
    factorised
        Whether to forecast each score from its own past, as the paper's (40) does. If not, each
        is forecast from the past of all. That lets patterns travel, but needs a far longer record.
    period
        The number of steps after which the mean repeats. Use 12 to remove the seasonal cycle of
        monthly data, and put it back in the forecast. The record's first time has phase 0.
    cyclostationary
        Whether the covariance follows that cycle too, with one filter for each phase.
    pool
        For a cyclostationary predictor, how many phases on each side to average in.

    Examples
    --------
    >>> from stlib import datasets, fields, skill
    >>> sst = fields.box(datasets.load("sst"), lat=(-10, 10), lon=(170, 260))
    >>> predictor = field_predictor(sst.sel(time=slice("2005")), horizon=3, period=12)
    >>> predictor.forecast_interval(3).stderr.sel(lat=0, lon=240).values.round(1)
    array([0.7, 0.9, 1. ])

    To test it out of sample, let the history grow while the filter stays fixed.

    >>> methods = {"EOF": lambda history, steps: predictor.forecast(steps, history)}
    >>> skill.rolling_origin(sst, methods, sst.time[-6:-3], steps=3)[0].dims
    ('forecaster', 'origin', 'lead', 'lat', 'lon')
    """
    values, layout = fields.to_matrix(field)
    settings = spacetime.Settings(
        min(checks.integer("n_eofs", n_eofs), values.shape[1]),
        checks.integer("data_length", data_length),
        checks.integer("horizon", horizon),
        None if n_modes is None else checks.integer("n_modes", n_modes),
        factorised,
        checks.integer("period", period),
        cyclostationary,
        checks.integer("pool", pool, minimum=0),
    )
    if np.iscomplexobj(values):
        raise ValueError("field must be real. Forecast its real and imaginary parts as two sites.")
    if cyclostationary and period == 1:
        raise ValueError("A cyclostationary predictor needs a period, such as 12 for monthly data.")
    if pool and not cyclostationary:
        raise ValueError("pool only applies with cyclostationary=True. Set that, or leave it out.")
    if len(values) < settings.shortest_record:
        raise ValueError(
            f"field is too short: it has {len(values)} times, and this predictor needs at least "
            f"{settings.shortest_record}. Use a longer record, or a smaller data_length, horizon "
            "or n_eofs."
        )
    fields.time_step(layout.time)
    return FieldPredictor(spacetime.fit(values, layout, settings), values.copy())
