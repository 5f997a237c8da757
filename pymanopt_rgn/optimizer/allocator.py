"""Keep Linux's allocator from giving memory back between two evaluations of a cost.

glibc returns free memory to the system once it holds twice the largest block freed so far. A
gradient with several large temporaries then faults all their pages in anew on every call,
which can take longer than its arithmetic.
"""

import ctypes
import functools
import sys

# Blocks above 32 MB do not count.
LARGE_BLOCK = 30 * 2**20


@functools.cache
def reuse_freed_memory() -> None:
    """Free one large block, as any large array does. It is never touched, so it costs nothing."""
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        libc.free(ctypes.c_void_p(libc.malloc(ctypes.c_size_t(LARGE_BLOCK))))
