from hil.realtime.host import read_host


def test_the_host_is_read_from_its_files(tmp_path):
    files = {
        "proc/version": "Linux version 6.6 #1 SMP PREEMPT_RT",
        "proc/cpuinfo": "model name\t: Chip\nflags\t: fpu hypervisor",
        "sys/devices/system/cpu/cpu3/cpufreq/scaling_governor": "powersave\n",
        "sys/fs/cgroup/cpu.max": "50000 100000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    host = read_host(3, tmp_path)
    assert (host.processor, host.preemption, host.governor, host.cpu_quota) == (
        "Chip",
        "PREEMPT_RT",
        "powersave",
        0.5,
    )
    assert (host.virtualisation, host.realtime_share) == ("virtual machine", None)
