"""Store the regimes' shares, for the chapter that quotes them."""

import pandas as pd
import regimes
from quality import shares

rows = pd.DataFrame({"regime": name} | shares(instance) for name, instance in regimes.workloads())
rows.round(6).to_csv("notebooks/sweeps/results/regimes.csv", index=False)
