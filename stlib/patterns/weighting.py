"""The factor that multiplies each site's series before its variance is counted."""

from typing import TypeAlias

import numpy as np
import xarray as xr

from stlib import fields, geometry

Weights: TypeAlias = str | xr.DataArray | np.ndarray | None


def _areas(layout: fields.Layout) -> np.ndarray:
    """Relative areas: of grid cells, or of the stations' Thiessen polygons with a mean of one."""
    mask = layout.mask
    if not {"lat", "lon"} <= set(mask.coords) or {"lat", "lon"} & set(mask.dims):
        return layout.area_weights()
    if mask["lat"].ndim == 0:
        return layout.area_weights()
    if mask["lat"].ndim > 1 or mask["lat"].dims != mask["lon"].dims:
        raise ValueError(
            "The areas of a curvilinear grid cannot be told from its coordinates. Pass "
            "weights=np.sqrt(cell_area), or weights=None for equal weights."
        )
    used = mask.any([dim for dim in mask.dims if dim not in mask["lat"].dims]).values
    areas = np.zeros(used.size)
    try:
        areas[used] = geometry.thiessen_areas(mask["lat"].values[used], mask["lon"].values[used])
    except ValueError as error:
        raise ValueError(f"{error} To weight the sites equally, pass weights=None.") from None
    return _at_sites(xr.DataArray(areas / areas[used].mean(), dims=mask["lat"].dims), layout)


def _at_sites(values: xr.DataArray, layout: fields.Layout) -> np.ndarray:
    spread = values.variable.set_dims(dict(layout.mask.sizes)).transpose(*layout.mask.dims)
    return spread.values[layout.mask.values].astype(float).ravel()


def site_weights(weights: Weights, layout: fields.Layout) -> np.ndarray:
    """One weight for each kept site, from the `weights` argument of `eof`."""
    mask = layout.mask
    if weights is None:
        return np.ones(int(mask.sum()))
    if isinstance(weights, str):
        if weights != "area":
            raise ValueError(f'weights must be "area", None or an array, not {weights!r}.')
        return np.sqrt(_areas(layout))
    if not isinstance(weights, xr.DataArray):
        # The field's sites may have been put in another order, which bare numbers cannot follow.
        if {"lat", "lon"} & set(mask.dims) or np.shape(weights) != mask.shape or mask.ndim > 1:
            raise ValueError(
                f"weights must be a DataArray over some of {mask.dims}, as in "
                "np.sqrt(np.cos(np.radians(field.lat))). A plain array serves only for stations, "
                "with one value for each."
            )
        labels = getattr(weights, "index", None) if hasattr(weights, "iloc") else None
        coords = None if labels is None else {mask.dims[0]: np.asarray(labels)}
        weights = xr.DataArray(np.asarray(weights), coords, mask.dims)
    given = fields.standardise(weights, "weights", needs_time=False)
    if not set(given.dims) <= set(mask.dims):
        raise ValueError(f"weights has the dimensions {given.dims}; it may have only {mask.dims}.")
    part = mask.any([dim for dim in mask.dims if dim not in given.dims])
    values = _at_sites(fields.Layout(layout.time, part, {}).align(given, "weights"), layout)
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise ValueError(
            f"weights is {values[bad][0]} at {layout.site_label(int(bad.argmax()))}. "
            "Every site with data needs a finite weight of zero or more."
        )
    return values
