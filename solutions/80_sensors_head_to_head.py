"""Worked solutions to the exercises of 80_sensors_head_to_head, on six hours."""

from odlib.studies.head_to_head import Scene, bound, sensors

names = ("star angles", "magnetometer", "gradiometer")
low, high = Scene(hours=6, burn_hours=7), Scene(hours=6, burn_hours=7, height=1200e3)
near, far = sensors(low, 0), sensors(high, 0)

# Exercise 1. An angle's sensitivity to position falls as 1/r, here by a factor of 1.11, and that of a dipole field or
# a gravity gradient as 1/r^4, by 1.5. Those two bounds grow by less than that, because they lean partly on the prior,
# which does not change with height.
growth = {name: bound(high, [far[name]], [6])[0] / bound(low, [near[name]], [6])[0] for name in names}
print({name: round(float(factor), 2) for name, factor in growth.items()})
assert growth["star angles"] < min(growth["magnetometer"], growth["gradiometer"])

# Exercise 2. Twice the information gives a factor of 1.41 only where the data far outweigh the prior and the unknown
# forces. Early on the prior rules, and the second sensor gains less.
one, two = (bound(low, [near["star angles"]] * n, [1 / 6, 6]) for n in (1, 2))
print(f"gain after 10 min: {one[0] / two[0]:.2f}; after 6 h: {one[1] / two[1]:.2f}")
assert one[0] / two[0] < 1.2 < 1.35 < one[1] / two[1] < 2**0.5
