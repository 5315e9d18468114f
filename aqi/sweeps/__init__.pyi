from ._record import record as record
from ._runner import run_sweep as run_sweep
