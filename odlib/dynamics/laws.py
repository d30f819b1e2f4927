"""The force laws, compiled. Vectors are inertial, in m, m/s and m/s^2."""

import math

from odlib._jit import jit
from odlib._typing import Array
from odlib.constants import AU, R_SUN, SOLAR_PRESSURE, C
from odlib.dynamics.vectors import Vector, cross, dot, norm, plus, rtn, scaled


@jit
def third_body(gm: float, body: Vector, r: Vector) -> Vector:
    """A body's pull on the satellite less its pull on the central body."""
    towards = plus(body, -1.0, r)
    return plus(scaled(gm / norm(towards) ** 3, towards), -gm / norm(body) ** 3, body)


@jit
def schwarzschild(gm: float, r: Vector, v: Vector) -> Vector:
    """The main relativistic correction (IERS 2010, eq. 10.12, first line)."""
    distance = norm(r)
    return scaled(gm / (C * C * distance**3), plus(scaled(4 * gm / distance - dot(v, v), r), 4 * dot(r, v), v))


@jit
def sunlight(sun: Vector, r: Vector, radius: float) -> float:
    """The visible fraction of the Sun's disc behind a sphere of `radius` at the origin: a conical shadow."""
    towards = plus(sun, -1.0, r)
    if dot(towards, r) > 0 and norm(r) > 1.0001 * radius:
        return 1.0
    a, b = math.asin(R_SUN / norm(towards)), math.asin(min(1.0, radius / norm(r)))
    c = math.atan2(norm(cross(towards, r)), -dot(towards, r))
    if c >= a + b:
        return 1.0
    if c <= abs(a - b):
        return max(0.0, 1 - (b / a) ** 2)
    x = ((c - b) * (c + b) + a * a) / (2 * c)
    y = math.sqrt(max(0.0, a * a - x * x))
    return 1 - (a * a * math.atan2(y, x) + b * b * math.atan2(y, c - x) - c * y) / (math.pi * a * a)


@jit
def radiation(sun: Vector, r: Vector, radius: float) -> Vector:
    """Solar radiation pressure on a sphere with Cr A / m = 1 m^2/kg, near a shadowing body of `radius`."""
    away = plus(r, -1.0, sun)
    return scaled(sunlight(sun, r, radius) * SOLAR_PRESSURE * AU * AU / norm(away) ** 3, away)


@jit
def add_outer(jacobian: Array, column: int, k: float, a: Vector, b: Vector, diagonal: float) -> None:
    """Add k a b' + diagonal I to the 3 x 3 block of `jacobian` that starts at `column`."""
    for i in range(3):
        for j in range(3):
            jacobian[i, column + j] += k * a[i] * b[j]
        jacobian[i, column + i] += diagonal


@jit
def add_point_mass_gradient(jacobian: Array, gm: float, separation: Vector) -> None:
    """Add the position partials of a point mass's attraction."""
    distance = norm(separation)
    add_outer(jacobian, 0, 3 * gm / distance**5, separation, separation, -gm / distance**3)


@jit
def add_rtn_partials(jacobian: Array, a: Vector, r: Vector, v: Vector) -> None:
    """Add the partials of an acceleration `a` that is fixed on the RTN axes, which turn with position and velocity."""
    radial, transverse, normal = rtn(r, v)
    distance, speed, roll = norm(r), dot(v, transverse), cross(radial, a)
    add_outer(jacobian, 0, 1 / distance, cross(normal, a), transverse, 0.0)
    add_outer(jacobian, 0, -1 / distance, plus(cross(transverse, a), dot(v, radial) / speed, roll), normal, 0.0)
    add_outer(jacobian, 3, 1 / speed, roll, normal, 0.0)
