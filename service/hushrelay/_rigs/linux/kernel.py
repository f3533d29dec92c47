"""The system calls that the rigs make. They go by address, so that an emulator can stand in. Safe-off uses them."""

import contextlib
import ctypes
import hashlib
import os
import socket
import struct
import time
from collections.abc import Callable
from typing import NamedTuple

from hushrelay._errors import UserError

Syscall = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * 4)
Ioctl = Callable[[int, int, int, int], int]
I2C_READ_WRITE = 0x0707  # I2C_RDWR, from linux/i2c-dev.h
I2C_MESSAGE = struct.Struct("=HHH2xQ")  # struct i2c_msg: address, flags, length, bytes
I2C_TRANSFER = struct.Struct("=QI4x")  # struct i2c_rdwr_ioctl_data


def libc_address(name: str) -> int:
    return ctypes.cast(getattr(ctypes.CDLL(None), name), ctypes.c_void_p).value or 0


class Kernel(NamedTuple):
    ioctl: int
    pwrite: int
    clock_gettime: int
    sleep: Callable[[float], None]


def linux() -> Kernel:
    return Kernel(libc_address("ioctl"), libc_address("pwrite"), libc_address("clock_gettime"), time.sleep)


def ask(ioctl: Ioctl, descriptor: int, request: int, question: bytes) -> bytes | None:
    """What the kernel makes of a structure, or None if it refuses."""
    buffer = ctypes.create_string_buffer(question, len(question))
    return buffer.raw if ioctl(descriptor, request, ctypes.addressof(buffer), 0) >= 0 else None


def open_until_exit(path: str, stack: contextlib.ExitStack) -> int:
    try:
        descriptor = os.open(path, os.O_RDWR)
    except OSError as error:
        raise UserError(f"cannot open {path}: {error.strerror}; `hushrelay doctor` says what is missing") from None
    stack.callback(os.close, descriptor)
    return descriptor


def write_i2c(ioctl: Ioctl, descriptor: int, address: int, data: bytes) -> None:
    """Raises OSError unless the chip acknowledges."""
    content = ctypes.create_string_buffer(data)
    message = ctypes.create_string_buffer(I2C_MESSAGE.pack(address, 0, len(data), ctypes.addressof(content)))
    if ask(ioctl, descriptor, I2C_READ_WRITE, I2C_TRANSFER.pack(ctypes.addressof(message), 1)) is None:
        raise OSError(f"nothing answers at I2C address {address:#x}")


def claim(resource: str) -> socket.socket:
    """Keep other processes off `resource` until the result is closed. An abstract socket dies with its process."""
    holder = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    try:
        holder.bind(f"\0hushrelay/{hashlib.sha256(resource.encode()).hexdigest()}")
    except OSError:
        holder.close()
        raise UserError(f"another hushrelay is already using {resource}; stop it first") from None
    return holder
