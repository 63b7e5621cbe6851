import gc
import os
import signal

# The tests already run side by side, and idle threads of BLAS would spin beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The garbage collector need not go through all that was imported, time and again."""
    gc.freeze()
    gc.set_threshold(20_000)
