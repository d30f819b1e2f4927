"""Psiaki 2007: two lunar orbiters find their orbits and the Moon's gravity from their relative position."""
