"""How near the process is to Linux's limit on memory mappings, at which XLA crashes it.

A CPU program holds up to some hundreds of them for its machine code, and the usual limit is 65,530.
"""

from pathlib import Path


def in_use() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def allowed() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_text())


def crowded() -> bool:
    """Whether over half are in use. Other systems have no such limit."""
    try:
        return 2 * in_use() > allowed()
    except (OSError, ValueError):
        return False
