"""These tests import their frameworks outright, so that a missing one is a failure and never a skip."""

import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)  # for a mesh
