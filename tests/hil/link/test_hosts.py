"""Two hosts, as network namespaces joined by a virtual cable."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from harness import HIL, hil, sets

RIG, COMPUTER = "10.77.0.1", "10.77.0.2"
LINK = {
    "plant": f"{RIG}:7001",
    "supervisor": f"{RIG}:7000",
    "estimator": f"{COMPUTER}:7002",
    "controller": f"{COMPUTER}:7003",
}


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, capture_output=True)


@pytest.fixture
def hosts():
    names = {RIG: f"hil-rig-{os.getpid()}", COMPUTER: f"hil-computer-{os.getpid()}"}
    try:
        try:
            for name in names.values():
                ip(f"netns add {name}")
            ip(f"-n {names[RIG]} link add cable type veth peer cable netns {names[COMPUTER]}")
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces need root and iproute2")
        for address, name in names.items():
            ip(f"-n {name} address add {address}/24 dev cable")
            ip(f"-n {name} link set lo up")
            ip(f"-n {name} link set cable up")
        yield names
    finally:
        for name in names.values() if shutil.which("ip") else ():
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


@pytest.fixture
def on_host(hosts, launch):
    """Each host gets every public key, and its own secrets only."""
    assert hil("keys", "all").status == 0
    for folder, others in (("rig", ("estimator", "controller")), ("computer", ("plant",))):
        shutil.copytree(
            "all", folder, ignore=lambda *_, others=others: [f"{r}.key_secret" for r in others]
        )

    def start(role, *flags, **settings):
        address, keys = (RIG, "rig") if role == "plant" else (COMPUTER, "computer")
        overrides = sets(
            link=LINK | {"keys": keys},
            run__duration_s=600,
            plant__initial={},
            run__timeout_s=1,
            **settings,
        )
        return launch(
            "ip", "netns", "exec", hosts[address], *HIL, role, "actuator", *flags, *overrides
        )

    return start


def test_a_cut_link_goes_to_trim_and_comes_back(hosts, on_host):
    relays = [on_host("estimator"), on_host("controller")]
    plant = on_host("plant", "--json")
    plant.says(" s  alpha")
    ip(f"-n {hosts[COMPUTER]} link set cable down")
    plant.says("going to trim")
    plant.says("the (estimator|controller) .* silent")
    ip(f"-n {hosts[COMPUTER]} link set cable up")
    plant.says("commands are back")
    plant.process.send_signal(signal.SIGINT)
    assert plant.result().json["error"] is None
    assert [relay.result().status for relay in relays] == [0, 0]


STRANGER = """
import sys, zmq, zmq.auth
from zmq.utils.monitor import recv_monitor_message
socket = zmq.Context().socket(zmq.PUB)
socket.linger = 0
if sys.argv[2:]:
    socket.curve_publickey, socket.curve_secretkey = zmq.auth.load_certificate(sys.argv[2])
    socket.curve_serverkey = zmq.auth.load_certificate("all/plant.key")[0]
ends = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
ends |= zmq.EVENT_DISCONNECTED
monitor = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | ends)
socket.connect(sys.argv[1])
event = recv_monitor_message(monitor)["event"]
print("admitted" if event == zmq.EVENT_HANDSHAKE_SUCCEEDED else "refused")
"""


def test_only_the_controllers_key_reaches_the_plants_command_socket(hosts, on_host):
    assert hil("keys", "unlisted").status == 0
    on_host("plant").says("starting")

    def knock(*key):
        command = [
            "ip",
            "netns",
            "exec",
            hosts[COMPUTER],
            sys.executable,
            "-c",
            STRANGER,
            f"tcp://{LINK['plant']}",
            *key,
        ]
        return subprocess.check_output(command, text=True, timeout=120).strip()

    assert knock("all/controller.key_secret") == "admitted"
    assert [
        knock(),
        knock("unlisted/controller.key_secret"),
        knock("all/estimator.key_secret"),
    ] == ["refused"] * 3


def test_an_unlisted_controller_cannot_start_a_flight(on_host):
    assert hil("keys", "unlisted").status == 0
    shutil.copytree("computer", "impostor")
    shutil.copy("unlisted/controller.key_secret", "impostor")
    shutil.copy("unlisted/controller.key", "computer")  # so that only the plant objects
    for relay in (on_host("estimator"), on_host("controller", link__keys="impostor")):
        relay.says("is ready")
    result = on_host("plant", "--json", link__wait_s=2).result()
    assert (result.status, result.json["ticks"]) == (3, 0)


def test_a_refused_key_is_named_and_tried_again_once_it_is_listed(on_host):
    assert hil("keys", "new").status == 0
    shutil.copytree("computer", "newcomer")
    shutil.copy("new/estimator.key_secret", "newcomer")
    shutil.copy("new/estimator.key", "rig")
    refusing, estimator = on_host("controller"), on_host("estimator", link__keys="newcomer")
    estimator.says("the controller at .* refuses the estimator's key")
    refusing.end()
    shutil.copy("new/estimator.key", "computer")
    on_host("controller")
    on_host("plant").says(" s  alpha")


def test_any_address_but_loopback_needs_keys_or_an_opt_out():
    result = hil("estimator", link=LINK)
    assert result.status == 2
    assert "is not loopback" in result.stderr
    assert "link.keys" in hil("estimator", link=LINK | {"keys": "absent"}).stderr


def test_keys_are_private_and_never_replaced():
    assert hil("keys", "keys").status == 0
    before = Path("keys/plant.key_secret").read_bytes()
    assert Path("keys/plant.key_secret").stat().st_mode & 0o777 == 0o600
    assert Path("keys/.gitignore").read_text() == "*.key_secret\n"
    assert hil("keys", "keys").status == 2
    assert Path("keys/plant.key_secret").read_bytes() == before
