"""The compiled parts that the online policies and the offline solvers share."""
