# odlib sweep examples/grace_sampling.yaml
# How few epochs the real GRACE-A day needs.
notebook: "40"
parameters:
  budget: false
grid:
  sampling: [30, 60, 120, 300]
