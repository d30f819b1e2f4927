"""The one spherical-harmonic kernel, for gravity, tides, the magnetic field and the Moon.

An expansion is f = sum (R/r)^(n+1) Pnm(sin lat) (Cnm cos m lon + Snm sin m lon), fully normalised, without the
Condon-Shortley phase. Each Cartesian derivative of such a sum is another one, a degree higher (Cunningham 1970).
So derivatives are taken once, on the coefficients, and the kernel only sums expansions. It works in Cartesian
coordinates and never divides by the cosine of the latitude, so the poles are ordinary points.
"""

from odlib.harmonics.expansion import MAX_DEGREE, Expansion, basis, derivative_factors, pack
from odlib.harmonics.kernel import coefficient_partials, synthesize

__all__ = ["MAX_DEGREE", "Expansion", "basis", "coefficient_partials", "derivative_factors", "pack", "synthesize"]
