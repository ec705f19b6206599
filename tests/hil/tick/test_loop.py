import tracemalloc

from hil import load_scenario


def test_a_step_allocates_nothing():
    """The compiler refuses a kernel that allocates. This is about the call from Python."""
    scenario = load_scenario()
    ukf = scenario.estimator()
    ukf.memory.elapsed = 0.001
    kernels = scenario.plant().kernel, ukf.kernel, scenario.controller().kernel
    steps = [kernel.run for kernel in kernels] * 1000
    tracemalloc.start()
    for step in steps:
        step()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1000
