import contextlib
import gc
import os

import jax
import pytest
import shape_checks
from extras import missing_extras

shape_checks.install()

# Most of the suite's time is tracing and compilation, also in the processes that it starts.
FLAGS = "--xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):
    FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", FLAGS)
gc.set_threshold(100_000, 20, 20)
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_num_cpu_devices", 4)


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem) and (
            missing := missing_extras(item.dtest.docstring)
        ):
            item.add_marker(pytest.mark.skip(reason=f"{missing[0]} is not installed"))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def no_stray_mesh(request):
    """NetKet sets a mesh for the whole process, which other tests must not inherit."""
    on_devices = request.module.__name__ in ("test_arithmetic", "test_batch", "test_devices")
    with jax.set_mesh(None) if on_devices else contextlib.nullcontext():
        yield
