"""The peers, each installed in an environment of its own and driven over a pipe.

A peer's script reads one JSON task a line, `[function, argument, ...]`, and answers with a line.
"""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).parent
REQUIREMENTS = {
    "progpy": ["progpy==1.9.0", "prog_server==1.9.0"],
    "particles": ["particles==0.4", "numpy<2"],
}


def python_of(name):
    folder = HERE.parent / ".peers" / name
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        print(f"Installing {' '.join(REQUIREMENTS[name])}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[name]], check=True)
        (folder / "installed").touch()
    return python


@contextmanager
def peer(name):
    """Yields a function that has the peer do a task."""
    command = [python_of(name), HERE / f"with_{name}.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:

        def ask(*task):
            print(json.dumps(task), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        try:
            yield ask
        finally:
            process.kill()
