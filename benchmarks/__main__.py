"""Runs the benchmarks, or the named ones and groups, and writes their ratios to `results.json`: `make bench`."""

import json
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.harness import ratio_of

HOME = Path(__file__).parent
RESULTS = HOME / "results.json"


def benchmarks() -> list[Path]:
    """Each is a file with a `measure()` in the folder of its group."""
    return [path for path in sorted(HOME.glob("*/*.py")) if "\ndef measure(" in path.read_text(encoding="utf-8")]


def main(names: list[str]) -> None:
    known = {name for path in benchmarks() for name in (path.stem, path.parent.name)}
    if unknown := set(names) - known:
        sys.exit(f"There is no benchmark {', '.join(sorted(unknown))}. There are: {', '.join(sorted(known))}")
    ratios = json.loads(RESULTS.read_text(encoding="utf-8")) if names and RESULTS.exists() else {}
    failed = []
    # A fresh process for each, so that none inherits the memory and the garbage of those before.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for path in benchmarks():
            if not names or {path.stem, path.parent.name} & set(names):
                measured = pool.submit(ratio_of, f"benchmarks.{path.parent.name}.{path.stem}")
                if error := measured.exception():
                    traceback.print_exception(error)
                    failed.append(path.stem)
                    continue
                ratios[path.stem] = measured.result()
                RESULTS.write_text(json.dumps(ratios, indent=2) + "\n", encoding="utf-8")
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
