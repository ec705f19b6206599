import os
import sys


def test_a_damaged_cache_heals_and_two_cold_runs_may_share_it(launch, tmp_path):
    script = "import hil; p = hil.load_scenario('f8').plant(); p.step(); print(p.step([1])[2])"
    environment = os.environ | {"HIL_CACHE_DIR": str(tmp_path / "cache")}
    outputs = [
        each.result().stdout
        for each in [launch(sys.executable, "-c", script, env=environment) for _ in range(2)]
    ]
    (compiled,) = tmp_path.rglob("step_plant*.code")
    compiled.write_bytes(compiled.read_bytes()[:100])
    outputs.append(launch(sys.executable, "-c", script, env=environment).result().stdout)
    assert outputs == [outputs[0]] * 3
    assert float(outputs[0]) < 0
