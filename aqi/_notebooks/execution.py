"""Running a notebook in a kernel of its own, which a time limit or a stop request can end."""

import logging
import math
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import psutil
import zmq
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import NotebookExecutionManager
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook
from papermill.translators import PythonTranslator, papermill_translators

from aqi._notebooks.library import Notebook, tags

_KERNEL_METADATA = {"name": "python3", "display_name": "Python 3", "language": "python"}
# Without a time limit, a kernel has this many seconds to start, or to deliver a cell's output.
_DEFAULT_MESSAGE_TIMEOUT = 600
_SECONDS_BETWEEN_CHECKS = 0.1
# The path of a Unix socket is limited to about 100 bytes, which must also hold the file's name.
_MAX_SOCKET_FOLDER_BYTES = 80
# An `Outcome` reports every failure, so the kernels' log would only repeat them over the progress bar.
_SILENT_LOG = logging.Logger("aqi.kernel", logging.CRITICAL + 1)


class CellException(NamedTuple):
    """An exception that a cell raised, as its kernel reported it."""

    type_name: str
    message: str


class Outcome(NamedTuple):
    """The notebook as far as it ran, a description of any failure, and the exception if a cell raised one."""

    notebook: Notebook
    error: str | None
    exception: CellException | None = None


def _python_literal(value: Any) -> str:
    """Return Python source that evaluates to a parameter's value, even if that holds infinity or NaN."""
    if isinstance(value, dict):
        items = (f"{_python_literal(key)}: {_python_literal(item)}" for key, item in value.items())
        return "{" + ", ".join(items) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_python_literal, value)) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    return repr(value)


class _ExactTranslator(PythonTranslator):  # type: ignore[misc]
    """Writes parameters into a notebook unchanged. papermill's own translator turns integer keys into text."""

    translate = staticmethod(_python_literal)


# papermill chooses a translator by the name of the kernel.
_TRANSLATOR_NAME = "aqi"
papermill_translators.register(_TRANSLATOR_NAME, _ExactTranslator)


class _KernelManager(AsyncKernelManager):
    """Manages a kernel that is started from `spec`, whichever one the notebook names or the user has registered."""

    spec: KernelSpec

    @property
    def kernel_spec(self) -> KernelSpec:
        return self.spec

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        """Start the kernel, and discard what it prints, since the cells' output also arrives as messages."""
        with Path(os.devnull).open("w") as null_device:
            await super().start_kernel(**options, stdout=null_device, stderr=null_device)

    def client(self, **options: Any) -> Any:
        """Return a client with an unlimited queue, so that no lines are lost if the kernel prints very fast."""
        client = super().client(**options)
        client.context.setsockopt(zmq.RCVHWM, 0)
        return client

    def kill_with_children(self) -> None:
        """Kill the kernel's process, if it is running, and every process that it started."""
        pid = getattr(self.provisioner, "pid", None)
        if pid:
            with suppress(psutil.Error):
                kernel = psutil.Process(pid)
                for process in [*kernel.children(recursive=True), kernel]:
                    process.kill()


def execute(
    notebook: Notebook,
    parameters: dict[str, Any],
    folder: Path,
    stop: threading.Event,
    *,
    timeout: float = math.inf,
    environment: dict[str, str] | None = None,
    isolated: bool = False,
    after_cell: Callable[[], object] = lambda: None,
) -> Outcome:
    """Run a notebook with the given parameters. A failure is reported in the outcome, and is not raised.

    Call this from a thread of `kernel_threads`, so that Ctrl-C can end it.

    Parameters
    ----------
    notebook : dict
        The notebook, from `read_notebook`. It is not changed.
    parameters : dict
        The values that replace the defaults of its parameters cell.
    folder : Path
        The kernel's working directory.
    stop : threading.Event
        Setting this kills the kernel.
    timeout : float, optional
        The seconds after which the kernel is killed, counted from before its start.
    environment : dict, optional
        Additional environment variables for the kernel.
    isolated : bool, default False
        Whether to hide the folder's modules, and the user's IPython and matplotlib settings, from the notebook.
    after_cell : callable, optional
        Called without arguments after each code cell.
    """
    run = NotebookExecutionManager(_with_parameters(notebook, parameters), progress_bar=False)
    deadline = time.monotonic() + timeout
    message_timeout = _DEFAULT_MESSAGE_TIMEOUT if timeout == math.inf else math.ceil(timeout) + 1
    with tempfile.TemporaryDirectory() as scratch:
        kernel = _make_kernel_manager(Path(scratch), environment or {}, isolated)
        client = PapermillNotebookClient(
            run,
            km=kernel,
            log=_SILENT_LOG,
            startup_timeout=message_timeout,
            # By default, output that is still on its way 4 s after its cell ends is dropped.
            iopub_timeout=message_timeout,
            raise_on_iopub_timeout=True,
            resources={"metadata": {"path": str(folder)}},
            on_cell_executed=lambda **_: after_cell(),
        )
        # The client shuts the kernel down only if it owns the manager.
        client.owns_km = True
        with _killed_when(kernel, lambda: stop.is_set() or time.monotonic() > deadline):
            try:
                run.notebook_start()
                client.execute()
            except Exception as failure:
                if time.monotonic() > deadline:
                    return Outcome(run.nb, f"it ran past the time limit of {timeout:g} s")
                return Outcome(run.nb, f"the kernel died: {failure}")
            finally:
                run.notebook_complete()
    return _outcome_of_cells(run.nb)


@contextmanager
def kernel_threads(jobs: int) -> Iterator[tuple[ThreadPoolExecutor, threading.Event]]:
    """Yield a pool of `jobs` threads on which to call `execute`, and the stop request to pass to it.

    Leaving the block, for any reason, kills the kernels that are still running and cancels the remaining calls.
    """
    pool = ThreadPoolExecutor(jobs)
    stop = threading.Event()
    try:
        yield pool, stop
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _with_parameters(notebook: Notebook, parameters: dict[str, Any]) -> Any:
    """Return a copy of the notebook in papermill's form, with a cell that sets the parameters."""
    node = load_notebook_node(nbformat.from_dict(notebook))
    node.metadata.kernelspec = nbformat.from_dict(_KERNEL_METADATA)
    if parameters:
        node = parameterize_notebook(node, parameters, kernel_name=_TRANSLATOR_NAME)
        # The metadata is saved as JSON, which has no infinity and allows only text as keys.
        node.metadata.papermill["parameters"] = {name: _python_literal(value) for name, value in parameters.items()}
    return node


def _make_kernel_manager(scratch: Path, environment: dict[str, str], isolated: bool) -> _KernelManager:
    """Prepare a kernel that runs this Python interpreter, and keeps its own files in the folder `scratch`."""
    kernel = _KernelManager(log=_SILENT_LOG, connection_file=str(scratch / "kernel.json"))
    # Kernels that start together can race for TCP ports, so use Unix sockets where that is possible.
    if os.name == "posix" and len(os.fsencode(scratch)) < _MAX_SOCKET_FOLDER_BYTES:
        kernel.transport = "ipc"
        kernel.ip = str(scratch / "k")
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    if isolated:
        # Both Python and IPython would otherwise put the working directory on `sys.path`.
        command.insert(1, "-P")
        command += ["--InteractiveShellApp.ignore_cwd=True", "--InteractiveShellApp.exec_PYTHONSTARTUP=False"]
        (scratch / "matplotlibrc").touch()
        environment = environment | {"IPYTHONDIR": str(scratch), "MATPLOTLIBRC": str(scratch)}
    inline_figures = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    kernel.spec = KernelSpec(argv=command, language="python", env=inline_figures | environment)
    return kernel


@contextmanager
def _killed_when(kernel: _KernelManager, condition: Callable[[], bool]) -> Iterator[None]:
    """Run a watchdog thread during the block, which kills the kernel whenever the condition holds."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_SECONDS_BETWEEN_CHECKS):
            if condition():
                kernel.kill_with_children()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _outcome_of_cells(notebook: Notebook) -> Outcome:
    """Find the first cell of an executed notebook that failed, if any did.

    papermill takes `sys.exit(0)` for success, although it skips the remaining cells. Here that is a failure.
    """
    for cell in notebook["cells"]:
        may_raise = "raises-exception" in tags(cell)
        for output in cell.get("outputs", []):
            if output["output_type"] == "error" and not may_raise:
                exception = CellException(output["ename"], output["evalue"])
                return Outcome(notebook, f"{exception.type_name}: {exception.message}", exception)
        if cell["metadata"]["papermill"].get("status") != "completed":
            return Outcome(notebook, "a cell did not finish")
    return Outcome(notebook, None)
