"""Calling a rig from jitted code, through a C function pointer, so that the loop compiles once for all rigs."""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hushrelay._jit import c_address
from hushrelay._relay.loop.rig import NativePort, Rig

SAMPLE_TIME, SAMPLE_CURRENT, SAMPLE_APPLIED = range(3)
PORT_OK, PORT_NO_READING = range(2)

_SIGNATURE = types.int32(types.voidptr, types.float64, types.CPointer(types.float64))
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_double, ctypes.POINTER(ctypes.c_double))


def compile_port(exchange: Callable[..., int], context_address: int) -> NativePort:
    """Compile `exchange(context, duty, sample)`. The caller keeps the context's memory alive."""
    return NativePort(c_address(exchange, _SIGNATURE), context_address)


@intrinsic  # type: ignore[untyped-decorator]
def call_port(_typing: Any, function: Any, context: Any, duty: Any, sample: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte_pointer, double = ir.IntType(8).as_pointer(), ir.DoubleType()
        prototype = ir.FunctionType(ir.IntType(32), [byte_pointer, double, double.as_pointer()])
        data = target.make_array(signature.args[3])(target, builder, arguments[3]).data
        callee = builder.inttoptr(arguments[0], prototype.as_pointer())
        return builder.call(callee, [builder.inttoptr(arguments[1], byte_pointer), arguments[2], data])

    return types.int32(types.int64, types.int64, types.float64, sample), generate


class PythonPort:
    """Lets the loop call a rig whose `exchange` is plain Python."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._last_time_s = 0.0
        self._error: BaseException | None = None
        self._callback = _CALLBACK(self._exchange)
        self.port = NativePort(ctypes.cast(self._callback, ctypes.c_void_p).value or 0, 0)

    def raise_any_error(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error

    def _exchange(self, _context: int, duty: float, sample: Any) -> int:
        if self._error and duty > 0.0:  # the loop retries a bad sample, but an exception ends the burst
            return PORT_NO_READING
        try:
            time_s, current_a = self._rig.exchange(duty)
            sample[SAMPLE_TIME], sample[SAMPLE_CURRENT] = time_s, current_a
        except BaseException as error:  # nothing can be raised through C; the caller of the loop raises it
            self._error = self._error or error
            return PORT_NO_READING
        sample[SAMPLE_APPLIED] = self._last_time_s + self._rig.drive.output_delay_s
        self._last_time_s = time_s
        return PORT_OK
