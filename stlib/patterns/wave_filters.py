"""Pick waves out of a field: by their symmetry about the equator, or by wavenumber and period."""

import numpy as np
import xarray as xr
from scipy import fft

from stlib import fields
from stlib.patterns.wavenumber import circles


def split_by_symmetry(field: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The parts of a field that are symmetric and antisymmetric about the equator.

    They add up to the field, and their spectra add up to its spectrum. A gap at one latitude
    becomes a gap at its mirror image too.

    Examples
    --------
    >>> field = xr.DataArray([1.0, 2.0, 5.0], {"lat": [-10, 0, 10]})
    >>> [part.values for part in split_by_symmetry(field)]
    [array([3., 2., 3.]), array([-2.,  0.,  2.])]
    """
    field = fields.standardise(field, needs_time=False)
    if "lat" not in field.dims or "lat" not in field.coords:
        raise ValueError(f"field needs a lat dimension with its coordinate, and has {field.dims}.")
    lat = field["lat"].values
    if np.abs(lat + lat[::-1]).max() > 1e-3:
        raise ValueError(
            f"field's latitudes, from {lat[0]:g} to {lat[-1]:g}, are not mirror images about the "
            "equator. Cut a band such as fields.box(field, lat=(-15, 15)), or regrid it."
        )
    values = field.data.astype(np.result_type(field.dtype, float))
    mirrored = np.flip(values, field.get_axis_num("lat"))
    return field.copy(data=(values + mirrored) / 2), field.copy(data=(values - mirrored) / 2)


def _bounds(name: str, pair: tuple[float, float] | None) -> tuple[float, float]:
    if pair is None:
        return -np.inf, np.inf
    if np.shape(pair) != (2,) or np.isnan(pair).any():
        raise ValueError(f"{name} must be the two ends of a range, such as (1, 5), not {pair!r}.")
    return min(pair), max(pair)


def wave_filter(
    field: fields.FieldLike,
    wavenumbers: tuple[float, float] | None = None,
    periods: tuple[float, float] | None = None,
    pad: bool = False,
) -> xr.DataArray:
    """The part of a field, less its time mean, that lies in one box of its space-time spectrum.

    The filter uses the future as well as the past, so never apply it before a forecast test.

    Parameters
    ----------
    field
        Over (time, lon) or (time, lat, lon), all the way round the globe, without gaps.
    wavenumbers
        The range to keep, ends included: (1, 5) is eastward and (-5, -1) westward. All by default.
    periods
        The range to keep, ends included: in days for daily or finer dates, in months for monthly
        ones, and otherwise in the units of the time coordinate. All by default.
    pad
        The transform joins the end of the record to its start. If True, as many zeros are put
        between them as there are times. Either way, distrust about one period at each end.

    Examples
    --------
    >>> from stlib import datasets
    >>> chi = datasets.load("chi200").dropna("time")
    >>> slow = wave_filter(chi, wavenumbers=(1, 1), periods=(30, 40))
    >>> slow.dims, bool(slow.var() < chi.var())
    (('time', 'lon'), True)
    """
    values, layout = circles(field)
    step = fields.time_step(layout.time)
    length, n_lon = len(values) * (2 if pad else 1), values.shape[2]
    period = np.append(np.inf, 1 / fft.rfftfreq(length, step.size)[1:])
    shortest, longest = _bounds("periods", periods)
    in_band = (period >= shortest * (1 - 1e-9)) & (period <= longest * (1 + 1e-9))

    # NumPy's exp(+2πift) puts an eastward wave of positive frequency at a negative index.
    k = -fft.fftfreq(n_lon, 1 / n_lon).round()
    twin = np.where(2 * np.abs(k) == n_lon, -k, k)  # a wave two cells long goes both ways
    low, high = _bounds("wavenumbers", wavenumbers)
    in_range = np.mean([(low <= j) & (j <= high) for j in (k, twin)], axis=0)
    if not in_band[1:].any() or not in_range.any():
        raise ValueError(
            f"No wave has wavenumbers={wavenumbers} and periods={periods}. This field has "
            f"wavenumbers up to ±{n_lon // 2}, and periods of {period[1]:g} {step.unit}s divided "
            f"by 1 to {period.size - 1}. Widen the ranges."
        )
    waves = fft.fft(fft.rfft(values - values.mean(axis=0), length, axis=0), axis=2)
    waves *= in_band[:, None, None] * in_range
    kept = fft.irfft(fft.ifft(waves, axis=2), length, axis=0)[: len(values)]
    return layout.to_field(kept.reshape(len(values), -1), time=layout.time)
