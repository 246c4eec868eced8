"""Print the timings as a Markdown table. Name some parts, or none to run them all."""

import argparse
import importlib
import os
import platform
from collections.abc import Iterator
from pathlib import Path

from benchmarks._timing import Row
from benchmarks.releases import against

PARTS = {
    "throughput": "speed",
    "numba_coefficients": "speed",
    "algorithm_2": "speed",
    "european_call": "peers",
    "portfolio": "peers",
    "first_call": "speed",
    "dask": "workers",
    "slow_draws": "workers",
    "checkpoint": "workers",
    "tenfold": "scale",
    "memory": "scale",
    "reach": "large",
    "tenfold_decisions": "large",
    "slow_objective": "large",
    "smps": "two_stage",
    "whole_programme": "two_stage",
    "mpi_sppy": "two_stage",
    "two_stage_workers": "two_stage",
}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    name = names[0] if names else platform.machine()
    return (
        f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
    )


def rows(parts: list[str], other: Path | None) -> Iterator[Row]:
    if other is not None:
        yield from against(other)
    for part in parts or (PARTS if other is None else ()):
        yield from getattr(importlib.import_module(f"benchmarks.{PARTS[part]}"), part)()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="another checkout to time")
    parser.add_argument("--smps", type=Path, metavar="FOLDER", help="the standard SMPS problems")
    options = parser.parse_args()
    if options.smps:
        if not options.smps.is_dir():
            parser.error(f"{options.smps} is not a folder.")
        os.environ["MLSAA_SMPS"] = str(options.smps)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"Unknown parts {sorted(unknown)}. Choose from {list(PARTS)}.")
    if options.against and not (options.against / "mlsaa" / "__init__.py").is_file():
        parser.error(f"{options.against} is not a checkout of mlsaa.")
    os.environ["MLSAA_COMPILE"] = "1"  # So that an untimed first call does all the compiling.
    print(f"{hardware()}\n\n| Work | Measured | Ratio |\n|---|---|---|")
    for row in rows(options.parts, options.against):
        print("|", " | ".join(row), "|", flush=True)
