"""Runs the benchmarks one after another, each in its own process, and prints Markdown.

python -m benchmarks [NAME...]
"""

import ast
import os
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def benchmarks():
    """Each module that runs as a script, with the first line of its docstring."""
    sources = {path.stem: path.read_text() for path in sorted(FOLDER.glob("[a-z]*.py"))}
    return {
        name: ast.get_docstring(ast.parse(source)).splitlines()[0]
        for name, source in sources.items()
        if 'if __name__ == "__main__"' in source
    }


def main():
    known, failed = benchmarks(), []
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        print(f"\n## {name}\n\n{known[name]}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"}).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These did not finish: {', '.join(failed)}.")


main()
