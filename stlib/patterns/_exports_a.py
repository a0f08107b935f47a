"""EOFs, their relatives, and CCA."""

from stlib.patterns.continuous import KarhunenLoeve, karhunen_loeve, patterns_at
from stlib.patterns.coupled import CCA, MCA, CoupledModes, cca, cross_validate_cca, mca
from stlib.patterns.lagged import AutocorrelationFactors, ExtendedEOFs, extended_eof, maf
from stlib.patterns.modes import EOFs, Modes
from stlib.patterns.multivariate import MultivariateEOFs, multivariate_eof
from stlib.patterns.orthogonal import eof
from stlib.patterns.rotation import promax, varimax
from stlib.patterns.sampling import bootstrap_eofs, corrected_eigenvalues, noise_test, north_rule
from stlib.patterns.travelling import FrequencyEOFs, HilbertEOFs, frequency_eof, hilbert_eof

__all__ = [
    "AutocorrelationFactors",
    "CCA",
    "CoupledModes",
    "EOFs",
    "ExtendedEOFs",
    "FrequencyEOFs",
    "HilbertEOFs",
    "KarhunenLoeve",
    "MCA",
    "Modes",
    "MultivariateEOFs",
    "bootstrap_eofs",
    "cca",
    "corrected_eigenvalues",
    "cross_validate_cca",
    "eof",
    "extended_eof",
    "frequency_eof",
    "hilbert_eof",
    "karhunen_loeve",
    "maf",
    "mca",
    "multivariate_eof",
    "noise_test",
    "north_rule",
    "patterns_at",
    "promax",
    "varimax",
]
