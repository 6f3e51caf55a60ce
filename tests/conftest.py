import os

import jax
import pytest

if jax.__version_info__ < (0, 11):
    # Most of the suite's time is compilation, also in the processes that it starts.
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
jax.config.update("jax_num_cpu_devices", 4)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
