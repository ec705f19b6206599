import numpy as np
import pytest
from flightgear_python import fdm_v24, fdm_v25
from harness import RUN, sets
from rig import open_socket


@pytest.mark.parametrize(("version", "layout"), [(24, fdm_v24), (25, fdm_v25)])
def test_any_run_is_shown_through_native_fdm(launch, version, layout):
    link = open_socket()
    launch(
        *RUN,
        "f8",
        *sets(
            view__flightgear="{}:{}".format(*link.getsockname()),
            view__fdm_version=version,
            run__rate_hz=100,
        ),
    )
    datagrams = [link.recv(1024) for _ in range(30)]
    assert {len(datagram) for datagram in datagrams} == {layout.fdm_struct.sizeof()}
    first, *_, last = map(layout.fdm_struct.parse, datagrams)
    assert (np.degrees(first.alpha_rad), first.theta_rad) == (pytest.approx(25), 0)
    assert (last.theta_rad < 0, last.alt_m < first.alt_m, last.lat_rad > first.lat_rad) == (
        True,
    ) * 3
