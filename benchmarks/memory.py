"""The peak memory of a process that a benchmark has started for the purpose."""

import resource
from pathlib import Path


def peak_megabytes():
    """The most memory that this process has held so far."""
    status = Path("/proc/self/status")
    # On Linux, getrusage starts from the parent's peak.
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
