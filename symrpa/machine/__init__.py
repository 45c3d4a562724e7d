"""This machine's cores, clock and memory: one policy for threads, and a check before large allocations."""

from .allowance import ShareTooSmall, memory, memory_shared, require_memory
from .blas import serial_blas
from .executors import Task, Workers
from .parallel import parallel_blas, parallel_map, thread_count, threads
from .quotas import cores
from .timing import clock, start_up

__all__ = [
    "ShareTooSmall",
    "Task",
    "Workers",
    "clock",
    "cores",
    "memory",
    "memory_shared",
    "parallel_blas",
    "parallel_map",
    "require_memory",
    "serial_blas",
    "start_up",
    "thread_count",
    "threads",
]
