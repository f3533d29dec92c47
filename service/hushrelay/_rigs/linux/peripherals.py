"""Starting and stopping the Pi's peripherals, in an order that never lets a PWM pin go high. It needs no numba."""

from hushrelay._errors import UserError
from hushrelay._rigs.linux import registers as r
from hushrelay._rigs.linux.registers import Channel, Registers

_PAUSE_S = 2e-5  # the PWM block raises a bus error on writes that come close together
_MOST_WAITS = 500
_MOST_TRIES = 5
_PWM_DIVIDER = 6  # 750 MHz to 125 MHz
_SPI_DIVIDER = 64  # 7.8 MHz from a core clock fixed at 500 MHz


def _write(registers: Registers, block: int, offset: int, value: int) -> None:
    registers.write(block, offset, value)
    registers.pause(_PAUSE_S)


def _select(registers: Registers, pin: int, function: int) -> None:
    offset, shift = r.FSEL0 + 4 * (pin // 10), 3 * (pin % 10)
    _write(registers, r.GPIO, offset, registers.read(r.GPIO, offset) & ~(7 << shift) | function << shift)


def _await_clock(registers: Registers, *, busy: bool) -> None:
    for _ in range(_MOST_WAITS):
        if bool(registers.read(r.CLOCK, r.PWMCTL) & r.CLOCK_BUSY) == busy:
            return
        registers.pause(_PAUSE_S)
    raise UserError(f"the PWM clock does not {'start' if busy else 'stop'}; set dtparam=audio=off in config.txt")


def drive_low(registers: Registers, pin: int) -> None:
    """The level first, then the direction, so that there is no edge. It works without a PWM clock."""
    _write(registers, r.GPIO, r.CLR0, 1 << pin)
    _select(registers, pin, r.OUTPUT)


def start_shared(registers: Registers) -> None:
    """The PWM clock and the SPI bus, which both channels use."""
    _write(registers, r.PWM, r.PWM_CTL, 0)
    _write(registers, r.CLOCK, r.PWMCTL, r.CLOCK_PASSWORD | r.CLOCK_KILL)
    _await_clock(registers, busy=False)
    _write(registers, r.CLOCK, r.PWMDIV, r.CLOCK_PASSWORD | _PWM_DIVIDER << 12)
    _write(registers, r.CLOCK, r.PWMCTL, r.CLOCK_PASSWORD | r.CLOCK_PLLD)
    _write(registers, r.CLOCK, r.PWMCTL, r.CLOCK_PASSWORD | r.CLOCK_PLLD | r.CLOCK_ENABLE)
    _await_clock(registers, busy=True)
    _write(registers, r.SPI, r.SPI_CS, r.SPI_FLUSH)
    _write(registers, r.SPI, r.SPI_CLK, _SPI_DIVIDER)
    for pin in r.SPI_PINS:
        _select(registers, pin, r.ALT0)


def start_channel(registers: Registers, channel: Channel) -> None:
    running = registers.read(r.PWM, r.PWM_CTL)
    for _ in range(_MOST_TRIES):
        _write(registers, r.PWM, r.PWM_DMAC, 0)
        _write(registers, r.PWM, channel.range_register, r.PWM_STEPS)
        _write(registers, r.PWM, channel.data_register, 0)
        _write(registers, r.PWM, r.PWM_STA, r.PWM_ALL_ERRORS)
        _write(registers, r.PWM, r.PWM_CTL, running | channel.enable_bits)
        if not registers.read(r.PWM, r.PWM_STA) & r.PWM_BUS_ERROR:
            _select(registers, channel.select_pin, r.ALT0)
            _select(registers, channel.pwm_pin, r.ALT0)
            return
    raise UserError("the PWM block keeps reporting a bus error; stop pigpiod and any PWM or audio overlay")


def start_sending(registers: Registers) -> None:
    _select(registers, r.SPI_OUT_PIN, r.ALT0)


def send_word(registers: Registers, chip_select: int, word: int) -> None:
    """One 16-bit frame, between the ticks' own."""
    registers.write(r.SPI, r.SPI_CS, r.SPI_FLUSH | r.SPI_ACTIVE | chip_select)
    for byte in word.to_bytes(2):
        registers.write(r.SPI, r.SPI_FIFO, byte)
    done = any(registers.read(r.SPI, r.SPI_CS) & r.SPI_DONE for _ in range(_MOST_WAITS))
    registers.write(r.SPI, r.SPI_CS, r.SPI_DONE | r.SPI_FLUSH | chip_select)
    if not done:
        raise OSError("the SPI bus does not finish a transfer")


def stop_channel(registers: Registers, channel: Channel) -> None:
    drive_low(registers, channel.pwm_pin)
    _write(registers, r.PWM, channel.data_register, 0)
    _write(registers, r.PWM, r.PWM_CTL, registers.read(r.PWM, r.PWM_CTL) & ~channel.enable_bits)
