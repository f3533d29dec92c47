"""What a rig's jitted code cannot say in Python: calls to C, and access to registers.

Functions go by address, so that an emulator can stand in for any of them. Registers need accesses that LLVM leaves
alone: through an array it merges writes, and turns a poll into one load.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from hushrelay._jit import jit_inline

_Port = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_double, ctypes.POINTER(ctypes.c_double))
_WORD = ir.IntType(32)
_FULL_SYSTEM = 15


def run_port(port: tuple[int, int], duty: float) -> int:
    """Call a native port once from Python, for its effect. It never waits for the compiler."""
    return int(_Port(port[0])(port[1], duty, (ctypes.c_double * 3)()))


@intrinsic  # type: ignore[untyped-decorator]
def call_c(_typing: Any, function: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Call a function of up to four integers or pointers that returns an int. C ignores arguments to spare."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(ir.IntType(32), [ir.IntType(64)] * 4)
        return builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), arguments[1:])

    return types.int32(*[types.int64] * 5), generate


def _make_volatile(instruction: Any, verb: str) -> None:
    """llvmlite has no option for it, so the instruction is made to print itself that way."""

    class Volatile(type(instruction)):  # type: ignore[misc]
        def descr(self, buffer: list[str]) -> None:
            plain: list[str] = []
            super().descr(plain)
            buffer.append("".join(plain).replace(verb, f"{verb} volatile", 1))

    instruction.__class__ = Volatile


def emit_barrier(builder: Any, triple: str) -> None:
    if triple.startswith("aarch64"):  # a fence would only order the cores among themselves
        dmb = builder.module.declare_intrinsic("llvm.aarch64.dmb", fnty=ir.FunctionType(ir.VoidType(), [_WORD]))
        builder.call(dmb, [_WORD(_FULL_SYSTEM)])
    else:
        builder.fence("seq_cst")


@intrinsic  # type: ignore[untyped-decorator]
def load_word(_typing: Any, address: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        word = builder.load(builder.inttoptr(arguments[0], _WORD.as_pointer()), align=4)
        _make_volatile(word, "load")
        return builder.zext(word, ir.IntType(64))

    return types.int64(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def store_word(_typing: Any, address: Any, value: Any) -> Any:
    def generate(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], _WORD.as_pointer())
        _make_volatile(builder.store(builder.trunc(arguments[1], _WORD), pointer, align=4), "store")
        return target.get_dummy_value()

    return types.void(types.int64, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def barrier(_typing: Any) -> Any:
    def generate(target: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        emit_barrier(builder, builder.module.triple)
        return target.get_dummy_value()

    return types.void(), generate


@intrinsic  # type: ignore[untyped-decorator]
def pointer(_typing: Any, address: Any) -> Any:
    def generate(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], target.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@jit_inline
def real_at(address: int) -> Any:
    """A float64 in memory, as an array of one."""
    return carray(pointer(address), 1, np.float64)
