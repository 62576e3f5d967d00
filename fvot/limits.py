"""Limits on the size of inputs, checked before anything large is allocated."""

from __future__ import annotations

import os
from pathlib import Path

from fvot.errors import Error, InputError

# Each is about what a workstation can hold while it is read, and far above what it can solve.
MAX_CELLS = 20_000_000
MAX_PIXELS = 80_000_000
MAX_TABLE_BYTES = 2**28
MAX_FILE_BYTES = 2**32


def check_count(count: float, limit: int, what: str, error: type[Error] = InputError) -> None:
    """Refuse `count` things if they are more than `limit`."""
    if count > limit:
        raise error(f"{what}: {count:.4g} is over the limit of {limit:,}. Use a coarser input.")


def readable_file(
    path: str | os.PathLike[str], error: type[Error] = InputError, limit: float = MAX_FILE_BYTES
) -> Path:
    """Return `path` if it names a file that can be read, of at most `limit` bytes."""
    path = Path(path)
    if not path.is_file():
        cause = "is not a regular file" if path.exists() else "does not exist"
        raise error(f"{path} {cause}. Check the name and the working folder.")
    if not os.access(path, os.R_OK):
        raise error(f"{path} cannot be read. Check its permissions.")
    size = path.stat().st_size
    if size == 0:
        raise error(f"{path} is empty. Save or copy it again.")
    if size > limit:
        raise error(
            f"{path} holds {size / 2**20:,.0f} MiB, over the limit of {limit / 2**20:,.0f} MiB "
            "for its kind. Use a coarser input."
        )
    return path


def machine_memory() -> float:
    """Bytes of memory on this machine, or in this container or batch job if that has less."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    files = [Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")]
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text().splitlines() if membership.exists() else ():
        if line.startswith("0::"):
            group = Path("/sys/fs/cgroup" + line[3:])
            files += [folder / "memory.max" for folder in (group, *group.parents)]
    for file in files:
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
            sizes.append(int(text))
    return float(min(sizes))
