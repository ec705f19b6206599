"""What this machine says about its fitness for real time, and about our use of it."""

import os
import platform
import re
import resource
from pathlib import Path

from msgspec import Struct

from hil.system import available_cores
from plant_sim.files.storage import digest


class Host(Struct):
    """None is for what the system does not tell."""

    processor: str
    cores: int
    system: str
    preemption: str | None
    governor: str | None
    isolated_cores: str | None
    realtime_priority_limit: int | None
    realtime_share: float | None  # of each second, that FIFO tasks may take
    cpu_quota: float | None  # in cores, if a control group caps it
    virtualisation: str | None


def read_host(core: int | None, root: Path = Path("/")) -> Host:
    def read(name: str) -> str | None:
        try:
            return (root / name).read_text(errors="replace").strip() or None
        except OSError:
            return None

    def find(pattern: str, text: str | None) -> str | None:
        return match[1] if (match := re.search(pattern, text or "")) else None

    cpu, version = read("proc/cpuinfo"), read("proc/version")
    runtime, period = (read(f"proc/sys/kernel/sched_rt_{k}_us") for k in ("runtime", "period"))
    share = None
    if runtime and period:
        share = int(runtime) / int(period) if int(runtime) > 0 else 1.0
    quota = (read("sys/fs/cgroup/cpu.max") or "max").split()
    limit = None
    if hasattr(resource, "RLIMIT_RTPRIO"):
        limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    is_unlimited = os.geteuid() == 0 or limit == resource.RLIM_INFINITY
    layers = {
        "virtual machine": find(r"\b(hypervisor)\b", cpu),
        "container": (root / ".dockerenv").exists() or (root / "run/.containerenv").exists(),
    }
    built_for = find(r"\b(PREEMPT\w*)", version) or ("none" if version else None)
    return Host(
        processor=find(r"model name\s*: (.*)", cpu) or platform.machine(),
        cores=len(available_cores()),
        system=f"{platform.system()} {platform.release()}",
        preemption=find(r"\((\w+)\)", read("sys/kernel/debug/sched/preempt")) or built_for,
        governor=read(f"sys/devices/system/cpu/cpu{core or 0}/cpufreq/scaling_governor"),
        isolated_cores=read("sys/devices/system/cpu/isolated"),
        realtime_priority_limit=99 if is_unlimited else limit,
        realtime_share=share,
        cpu_quota=None if quota[0] == "max" else int(quota[0]) / int(quota[1]),
        virtualisation=" and ".join(name for name, found in layers.items() if found) or None,
    )


def host_id() -> str:
    """The same for two processes just if their monotonic clocks can be compared."""
    boot = Path("/proc/sys/kernel/random/boot_id")
    return digest(boot.read_text() if boot.exists() else platform.node())


def usage() -> dict[str, int]:
    """What this process has taken from the system so far."""
    used = resource.getrusage(resource.RUSAGE_SELF)
    return {
        "cpu_us": round(1e6 * (used.ru_utime + used.ru_stime)),
        "minor_faults": used.ru_minflt,
        "major_faults": used.ru_majflt,
        "voluntary_switches": used.ru_nvcsw,
        "involuntary_switches": used.ru_nivcsw,
    }
