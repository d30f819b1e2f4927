# odlib sweep examples/height_and_seed.yaml
# How the simulated GPS orbit's error depends on height, with three seeds each. Needs no download.
notebook: "00"
parameters:
  hours: 3
grid:
  height: [350e3, 470e3, 800e3]
  seed: [1, 2, 3]
