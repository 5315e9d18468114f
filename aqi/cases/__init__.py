"""Age of information, remote sampling and speed scaling, each stated as AQI beside its own baselines."""
