"""POPs, space-time spectra and interpolation."""

from stlib.patterns.dynamics import LinearModel
from stlib.patterns.interpolation import (
    Analysis,
    eof_interpolation,
    kalman_filter,
    optimum_interpolation,
)
from stlib.patterns.linearity import linearity_test
from stlib.patterns.oscillations import Oscillations
from stlib.patterns.propagators import (
    ComplexPOPs,
    CyclostationaryPOPs,
    POPs,
    complex_pop,
    cyclostationary_pop,
    pop,
)
from stlib.patterns.wave_filters import split_by_symmetry, wave_filter
from stlib.patterns.wavenumber import (
    SpaceTimeCrossSpectrum,
    SpaceTimeSpectrum,
    space_time_cross_spectrum,
    space_time_spectrum,
)

__all__ = [
    "Analysis",
    "ComplexPOPs",
    "CyclostationaryPOPs",
    "LinearModel",
    "Oscillations",
    "POPs",
    "SpaceTimeCrossSpectrum",
    "SpaceTimeSpectrum",
    "complex_pop",
    "cyclostationary_pop",
    "eof_interpolation",
    "kalman_filter",
    "linearity_test",
    "optimum_interpolation",
    "pop",
    "space_time_cross_spectrum",
    "space_time_spectrum",
    "split_by_symmetry",
    "wave_filter",
]
