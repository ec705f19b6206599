"""Real processes, killed, paused and started alone."""

import os
import signal
import tempfile
from pathlib import Path

import psutil
import pytest
from harness import HIL, RUN, assert_all_gone, fly, hil, sets

from hil.record.reader import Record
from hil.ring.messages import Command, Event, Sample

LONG = sets(run__duration_s=600, run__timeout_s=2)


def test_ctrl_c_stops_cleanly_with_a_whole_record(launch):
    run = launch(*HIL, "run", "actuator", "--json", *LONG, start_new_session=True)
    run.says(" s  alpha")
    children = run.children()
    os.killpg(run.process.pid, signal.SIGINT)
    result = run.result()
    assert (result.status, result.json["interrupted"]) == (130, True)
    record = Record(result.json["record"])
    assert record.is_complete
    assert len(list(record.messages(Sample))) == result.json["ticks"] > 0
    assert Path(result.json["plot"]).exists()
    assert_all_gone(children)


@pytest.mark.parametrize("role", ["plant", "estimator", "controller"])
@pytest.mark.parametrize(("action", "verb"), [("kill", "died"), ("suspend", "hangs")])
def test_in_lock_step_a_lost_process_is_named(launch, role, action, verb):
    run = launch(*RUN, "actuator", "--lockstep", "--json", *LONG, *sets(run__duration_s=80000))
    victim, children = run.nodes()[role], run.children()
    getattr(victim, action)()
    result = run.result()
    assert (result.status, result.json["outcome"]) == (3, "failed")
    assert f"the {role} (pid {victim.pid}) {verb}" in result.stderr
    assert Record(result.json["record"]).is_complete
    assert_all_gone(children)


@pytest.mark.parametrize(
    ("role", "action"),
    [
        ("estimator", "kill"),
        ("controller", "kill"),
        ("estimator", "suspend"),
        ("controller", "terminate"),
    ],
)
def test_in_real_time_a_lost_process_is_restarted_and_the_record_still_replays(
    launch, role, action
):
    run = launch(*RUN, "actuator", "--json", *LONG)
    victim = run.nodes()[role]
    run.says(" s  alpha")
    getattr(victim, action)()
    run.says(f"the {role} .*restart 1 of 3")
    run.says("commands are back")
    children = run.children()
    run.process.send_signal(signal.SIGINT)
    summary = run.result().json
    assert {"holding", "failsafe", "restart", "resumed"} <= summary["event_counts"].keys()
    assert "restart" in {event.kind for event in Record(summary["record"]).messages(Event)}
    assert hil("replay", summary["record"], "--json").json["max_difference"] == 0
    assert_all_gone([victim, *children])


def test_restarts_are_bounded(launch):
    run = launch(*RUN, "actuator", *LONG, *sets(run__restarts=1))
    run.nodes()["controller"].kill()
    run.says("restart 1 of 1")
    next(child for child in run.children() if "controller" in child.cmdline()).kill()
    result = run.result()
    assert result.status == 3
    assert "after 1 restart(s)" in result.stderr


def test_killing_the_supervisor_leaves_no_process_and_a_readable_record(launch):
    run = launch(*RUN, "actuator", *LONG)
    nodes = run.nodes()
    sockets = Path(nodes["plant"].cmdline()[-1])
    run.says(" s  alpha")
    shown_s = float(run.says(r"([\d.]+) s  alpha")[1])
    children = run.children()
    nodes["estimator"].suspend()
    run.process.kill()
    assert_all_gone(children)
    assert not sockets.exists()
    record = Record(next(Path("runs").glob("*.mcap")))
    assert list(record.messages(Command))[-1].time_s > shown_s - 1
    assert hil("replay", record.path, "--json").json | {"ticks": 0} == {
        "ticks": 0,
        "max_difference": 0,
        "complete": False,
        "first_difference_s": None,
    }


def test_pausing_the_supervisor_does_not_touch_the_flight(launch):
    run = launch(
        *RUN, "actuator", "--lockstep", "--json", *sets(run__duration_s=100, run__timeout_s=0.5)
    )
    plant = run.nodes()["plant"]
    run.process.send_signal(signal.SIGSTOP)
    with pytest.raises(psutil.TimeoutExpired):  # it finishes, and waits to be heard
        plant.wait(3)
    run.process.send_signal(signal.SIGCONT)
    summary = run.result().json
    assert (summary["outcome"], summary["ticks"], summary["record_lost"]) == ("recovered", 10000, 0)


def test_a_plant_that_wakes_late_skips_slots_and_no_simulated_time(launch):
    run = launch(*RUN, "actuator", "--json", *sets(run__duration_s=3))
    plant = run.nodes()["plant"]
    plant.suspend()
    with pytest.raises(psutil.TimeoutExpired):
        plant.wait(0.5)
    plant.resume()
    summary = run.result().json
    samples = list(Record(summary["record"]).messages(Sample))
    assert summary["missed"] >= summary["longest_miss_streak"] >= 45
    assert [sample.tick for sample in samples] == list(range(300))
    assert samples[-1].at_ns - samples[0].at_ns > 2.98e9


def test_the_ring_shares_a_core_and_a_second_run_takes_another(launch):
    cores = os.sched_getaffinity(0)
    if len(cores) < 2 or os.geteuid():
        pytest.skip("it needs two cores, and a namespace in which no other test holds one")
    # Claims on cores are socket names, so they belong to a network namespace.
    first = launch("unshare", "--net", *RUN, "actuator", *LONG)
    rings = [first.nodes()]
    second = launch("nsenter", f"--net=/proc/{first.process.pid}/ns/net", *RUN, "actuator", *LONG)
    rings.append(second.nodes())
    taken = [{core for node in ring.values() for core in node.cpu_affinity()} for ring in rings]
    assert [len(each) for each in taken] == [1, 1]
    assert taken[0] != taken[1]
    assert os.sched_getscheduler(rings[0]["plant"].pid) == os.SCHED_FIFO
    spinners = [child for child in first.children() if "hil.ring.spinner" in child.cmdline()]
    assert [(os.sched_getscheduler(each.pid), set(each.cpu_affinity())) for each in spinners] == [
        (os.SCHED_IDLE, taken[0])
    ]
    for run in (first, second):
        run.process.terminate()
        assert "dropped" not in run.result().stdout
    assert len(list(Path("runs").glob("*.mcap"))) == 2


def test_each_real_time_measure_can_be_switched_off(launch):
    run = launch(
        *RUN,
        "actuator",
        *LONG,
        *sets(realtime__pin=False, realtime__fifo=False, realtime__keep_awake=False),
    )
    plant = run.nodes()["plant"]
    assert (set(plant.cpu_affinity()), os.sched_getscheduler(plant.pid)) == (
        os.sched_getaffinity(0),
        os.SCHED_OTHER,
    )
    assert len(run.children()) == 3


def test_a_slow_rate_is_no_hang_and_nohup_is_respected(launch):
    slow = sets(run__rate_hz=0.5, run__duration_s=4, run__timeout_s=1.5, controller__order=0)
    run = launch("nohup", *RUN, "actuator", "--json", *slow)
    run.nodes()
    run.process.send_signal(signal.SIGHUP)
    summary = run.result().json
    assert (summary["error"], summary["interrupted"], summary["ticks"]) == (None, False, 2)


def test_a_refused_priority_is_one_warning():
    powerless = [
        "prlimit",
        "--rtprio=0",
        *(
            ["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice"]
            if os.geteuid() == 0
            else []
        ),
    ]
    result = hil("run", "actuator", "--json", prefix=powerless, run__duration_s=0.2)
    assert result.json["ticks"] == 20
    assert result.stderr.count("warning") == result.stderr.count("FIFO priority") == 1


@pytest.fixture
def alone(launch):
    def start(role, *flags, **settings):
        return launch(*HIL, role, "actuator", *flags, *sets(link__directory="s", **settings))

    return start


@pytest.fixture(autouse=True)
def in_a_short_directory(monkeypatch, in_scratch_directory):
    with tempfile.TemporaryDirectory() as directory:
        monkeypatch.chdir(directory)
        yield


@pytest.mark.parametrize(
    "order",
    [("plant", "controller", "estimator"), ("estimator", "controller", "plant")],
    ids="-".join,
)
def test_processes_started_alone_join_in_any_order(alone, order):
    started = {}
    for role in order:
        started[role] = alone(role, *["--lockstep", "--json", "--no-plot"] * (role == "plant"))
        started[role].says("starting|is ready")
    results = {role: each.result() for role, each in started.items()}
    assert [result.status for result in results.values()] == [0, 0, 0]
    assert results["plant"].json["cost"] == fly("actuator").json["cost"]
    assert hil("replay", results["plant"].json["record"], "--json").json["ticks"] == 1500
    assert Path("s").stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"controller__order": 3}, "its law differs"),
        ({"plant__actuators__elevator__lag_s": 0.06}, "its model differs"),
    ],
)
def test_a_peer_that_differs_is_refused(alone, settings, message):
    started = [alone("controller", **settings), alone("estimator"), alone("plant")]
    for result in (each.result() for each in started):
        assert result.status == 2
        assert f"the plant refuses the controller: {message}" in result.stderr


def test_a_second_process_cannot_take_over_a_socket(alone):
    alone("estimator").says("is ready")
    result = alone("estimator").result()
    assert result.status == 3
    assert "another estimator is running" in result.stderr


def test_a_plant_alone_gives_up_after_its_stated_time(alone):
    result = alone("plant", link__wait_s=0.2).result()
    assert result.status == 3
    assert "did not both join within 0.2 s" in result.stderr
