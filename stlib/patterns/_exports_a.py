"""EOFs, their relatives, and CCA."""

from stlib.patterns.modes import EOFs, Modes
from stlib.patterns.orthogonal import eof

__all__ = ["EOFs", "Modes", "eof"]
