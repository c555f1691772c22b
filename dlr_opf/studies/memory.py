"""Between the phases of a long job, what one has freed goes back to the system."""

import gc

import pyarrow as pa


def give_back_memory() -> None:
    gc.collect()  # Pyomo's models are full of cycles.
    # The system's pool trims the C library's heap, where pandas leaves hundreds of megabytes in fragments.
    for pool in (pa.default_memory_pool(), pa.system_memory_pool()):
        pool.release_unused()
