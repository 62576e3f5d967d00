"""Limits on the size of inputs, checked before anything large is allocated."""

from __future__ import annotations

import math
import os
import re
import resource
from pathlib import Path

from fvot.errors import Error, InputError

# Each is about what a workstation can hold while it is read, and far above what it can solve.
MAX_CELLS = 20_000_000
MAX_PIXELS = 80_000_000
MAX_POINTS = 50_000_000
MAX_TABLE_BYTES = 2**28
MAX_FILE_BYTES = 2**32
_ANYWHERE = 2**26  # Bytes that are not worth asking for.

# Set by the launchers of MPICH and Intel MPI, of Open MPI, of MVAPICH, and of Cray.
_LOCAL_SIZES = (
    "MPI_LOCALNRANKS",
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
)


def check_count(count: float, limit: int, what: str, error: type[Error] = InputError) -> None:
    """Refuse `count` things if they are more than `limit`."""
    if count > limit:
        raise error(f"{what}: {count:.4g} is over the limit of {limit:,}. Use a coarser input.")


def check_memory(
    needed: float, what: str, error: type[Error] = InputError, remedy: str = "Use a coarser input."
) -> None:
    """Refuse work that needs more bytes than this process can get."""
    if needed > _ANYWHERE and needed > (room := min(machine_memory(), _process_room())):
        raise error(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, but the limit is "
            f"{room / 1e9:.3g} GB. {remedy}"
        )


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
    for folder in _control_groups("memory"):
        texts = (_text(folder / name) for name in ("memory.max", "memory.limit_in_bytes"))
        sizes += [int(text) for text in texts if text.isdigit()]
    return float(min(sizes))


def processor_quota() -> float:
    """How many cores' worth of time this container or batch job may take, if that is limited."""
    quotas = [math.inf]
    for folder in _control_groups("cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        words = " ".join(_text(folder / name) for name in names).split()
        if len(words) == 2 and all(map(str.isdigit, words)):  # No limit is "max", or −1.
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)


def _control_groups(controller: str) -> list[Path]:
    """The folders of Linux's groups that this process is in, with all those above them."""
    folders = [Path(f"/sys/fs/cgroup/{controller}")]
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # Version 2 names none.
            group = Path(f"/sys/fs/cgroup/{controllers}{path}")
            folders += [group, *group.parents]
    return folders


def _text(file: Path) -> str:
    return file.read_text().strip() if os.access(file, os.R_OK) else ""


def process_memory() -> float:
    """Bytes that `ulimit` allows this process."""
    sizes = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((size for size in sizes if size != resource.RLIM_INFINITY), default=math.inf)


def _process_room() -> float:
    """What `ulimit` still allows, where the system says how much is taken."""
    taken = Path("/proc/self/statm")
    pages = int(taken.read_text().split()[0]) if taken.exists() else 0
    return max(process_memory() - pages * os.sysconf("SC_PAGE_SIZE"), 0)


def ranks_on_node() -> int:
    """How many ranks the launcher says that it has started on this machine."""
    for name in _LOCAL_SIZES:
        if (text := os.environ.get(name, "")).isdigit():
            return int(text)
    counts: list[int] = []  # Slurm lists all nodes, as in "16(x3),8".
    listed = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    for count, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", listed):
        counts += [int(count)] * int(repeats or 1)
    node = os.environ.get("SLURM_NODEID", "")
    return counts[int(node)] if node.isdigit() and int(node) < len(counts) else 1
