"""Runs every benchmark, or those named, each in a process of its own."""

import os
import platform
import subprocess
import sys

BENCHMARKS = [
    *("kernels", "accuracy", "surfaces", "exact", "latency", "load", "workbench"),
    *("tables", "year_table", "deals", "portfolio", "zones"),
    *("fits", "uncertainty", "decomposition"),
]

print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
failed = []
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
