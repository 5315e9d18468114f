"""Running a notebook over a grid of parameters. docs/sweeps.md describes the sweep file and the results."""

import lazy_loader

# Every notebook that calls `record` imports this package, and should not wait for papermill to load.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
