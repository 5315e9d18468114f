# How does each policy's share change with load and burstiness?
version: 1
notebook: experiment
grid:
  load: [0.5, 1, 2, 4]
  burstiness: [1, 3, 8]
  seed: [0, 1, 2, 3]
fixed: {workload: sensors}
