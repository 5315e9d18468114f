"""Claims of the paper and of this project, each with a check that runs."""
