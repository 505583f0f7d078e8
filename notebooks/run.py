"""Rerun the notebooks with this interpreter, and save their outputs in place."""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError

FOLDER = Path(__file__).resolve().parent
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
# Without ipywidgets, slow work writes lines such as "Backtesting: 20% in 30 s, about 2.0 min left".
TIME = r"[\d.]+ (?:s|min|h)"
PROGRESS = re.compile(rf"^.+: (?:{TIME} so far|\d+% in {TIME}, about {TIME} left)\n", re.MULTILINE)


def execute(notebook: nbformat.NotebookNode, quick: bool) -> None:
    """Run every cell in a new kernel. The notebooks read `BAYESFTS_QUICK` for their sizes."""
    environment = {**os.environ, "BAYESFTS_QUICK": "1" if quick else ""}
    # A backend chosen for scripts would leave the notebook without its plots.
    environment.pop("MPLBACKEND", None)
    # With no folders to search, "python3" is this interpreter and never a user's own kernel.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, km=kernel, record_timing=False, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as private:
        if os.name == "posix":  # sockets in a private folder, in place of open ports
            kernel.transport, kernel.ip = "ipc", str(Path(private) / "kernel")
        client.execute(cwd=FOLDER, env=environment, cleanup_kc=True)


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Drop what only describes this run: the interpreter's version, and reports of progress."""
    notebook.metadata = METADATA
    for cell in notebook.cells:
        if cell.cell_type == "code":
            for output in cell.outputs:
                if output.get("name") == "stderr":
                    output.text = PROGRESS.sub("", output.text)
            # Text and tables are printed or are a cell's value, so any other display is a plot.
            cell.outputs = [
                output
                for output in cell.outputs
                if output.get("text") != ""
                and (output.output_type != "display_data" or "image/png" in output.data)
            ]


def save(notebook: nbformat.NotebookNode, path: Path) -> None:
    """Replace the file in one step, so that an interrupted run cannot leave half a notebook."""
    draft = path.with_suffix(".partial")
    try:
        nbformat.write(notebook, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def rerun(path: Path, quick: bool) -> bool:
    """Run one notebook, say how it went, and return whether it reached its end."""
    notebook, start = nbformat.read(path, as_version=4), time.monotonic()
    try:
        execute(notebook, quick)
    except (CellExecutionError, DeadKernelError) as error:
        print(f"{path.name} FAILED, and is unchanged.\n{error}", file=sys.stderr)
        return False
    if not quick:
        tidy(notebook)
        save(notebook, path)
    print(f"{path.name} ran in {time.monotonic() - start:.0f} s", flush=True)
    return True


def main() -> int:
    """Run the notebooks that were asked for, going on past failures. Returns the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use reduced sizes, and save nothing")
    parser.add_argument("prefixes", nargs="*", metavar="PREFIX", help="such as 01; default: all")
    arguments = parser.parse_args()

    paths = sorted(FOLDER.glob("*.ipynb"))
    for prefix in arguments.prefixes:
        if not any(path.name.startswith(prefix) for path in paths):
            parser.error(f"no notebook's name starts with {prefix!r}")
    chosen = [path for path in paths if path.name.startswith(tuple(arguments.prefixes) or "")]
    passed = [rerun(path, arguments.quick) for path in chosen]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
