import os
import tempfile

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")
pytest.register_assert_rewrite("harness")


def pytest_configure(config):
    """One cache for the whole run, workers included, and never the user's."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Hundreds of processes start, and each would compile the source to bytecode again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for name in {"HIL_CACHE_DIR", "HIL_TEST_FLIGHTS"} - os.environ.keys():
        directory = tempfile.TemporaryDirectory(prefix="gpc-hil-tests-")
        config.add_cleanup(directory.cleanup)
        os.environ[name] = directory.name


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def launch():
    """Start programs in the background. Any that a test leaves running are killed."""
    from harness import Running

    started = []

    def start(*command, **options):
        started.append(Running(*command, **options))
        return started[-1]

    yield start
    for each in started:
        each.end()
