# The same for packets of one layer, where matching and disposal apply.
version: 1
notebook: experiment
grid:
  load: [0.5, 1, 2, 4]
  seed: [0, 1, 2, 3]
fixed: {workload: binary}
