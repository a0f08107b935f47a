"""Space-time statistics for climate data: one package for each paper in the book."""

__version__ = "0.1.0"
