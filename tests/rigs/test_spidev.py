import contextlib
import ctypes
import subprocess
import time

import numpy as np
import pytest

from hushrelay._errors import UserError
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._rigs.catalogue import effective_options
from hushrelay._rigs.circuit import SpidevOptions
from hushrelay._rigs.earlier import share_heartbeat, through_kernel
from hushrelay._rigs.linux import gpio, pwm
from hushrelay._rigs.linux.kernel import Syscall, linux
from hushrelay._rigs.safe_off import every_default_off, relay_off
from support import bench_circuit
from support.bench_circuit import coil_v, lend_sound
from support.commands import hushrelay
from support.relays import cycle, simulated
from support.spidev import EMULATED, device_files


@pytest.fixture
def options(tmp_path):
    return SpidevOptions(**device_files(tmp_path))


def test_auto_learns_at_the_rate_that_the_system_calls_allow(options, tmp_path):
    unit = simulated(3, population="rough")
    bench_circuit.connect([unit])
    with contextlib.closing(lend_sound(through_kernel(EMULATED, options), unit)) as rig:
        assert rig.drive.tick_s == pytest.approx(1 / 20e3)  # its calls take 30 µs
        relay = Relay(rig, REFERENCE, "auto")
        makings = cycle(relay, 20)
        assert all(each.operation.completed for each in makings)
        assert np.median([each.j_norm for each in makings[8:]]) < 0.05
        with pytest.raises(UserError, match="already using"):
            through_kernel(EMULATED, options)
        relay.move(Direction.MAKE)
    assert coil_v(unit) == 0.0
    settings = {path.name: path.read_text().strip() for path in (tmp_path / "pwmchip0" / "pwm1").iterdir()}
    assert settings == {"duty_cycle": "0", "period": "10000", "enable": "1", "polarity": "normal"}


def test_the_real_system_calls_refuse_a_file_that_is_no_spi_device(options, tmp_path):
    with pytest.raises(UserError, match="not a spidev device"):
        through_kernel(linux(), options)
    assert (tmp_path / "pwmchip0" / "pwm1" / "duty_cycle").read_text() == "0\n"


def test_safe_off_needs_neither_numba_nor_a_valid_config(options, tmp_path):
    config = tmp_path / "hushrelay.toml"
    config.write_text(f'typo = 1\n[relays.lamp]\nrig = "spidev"\noptions = {{ pwm = "{options.pwm}" }}\n')
    result = hushrelay("safe-off", "--config", config, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert result.returncode == 0
    assert (tmp_path / "pwmchip0" / "pwm1" / "duty_cycle").read_text() == "0\n"
    assert "hushrelay._rigs.safe_off" in result.stderr
    assert not any(heavy in result.stderr for heavy in ("numba", "numpy", "pydantic"))


@pytest.mark.parametrize(("spi_hz", "warned"), [(12_000_000, False), (12_500_000, True)])
def test_a_clock_too_fast_for_the_adc_is_warned_of(options, caplog, spi_hz, warned):
    unit = simulated()
    bench_circuit.connect([unit])
    through_kernel(EMULATED, options.model_copy(update={"spi_hz": spi_hz})).close()
    assert ("spi_hz" in caplog.text) == warned


def pwm_chips(folder, monkeypatch, compatible, **devices):
    monkeypatch.setattr(pwm, "CHIPS", folder)
    monkeypatch.setattr(pwm, "COMPATIBLE", folder / "compatible")
    pwm.COMPATIBLE.write_bytes(compatible)
    for chip, device in devices.items():
        (folder / chip / "pwm1").mkdir(parents=True)
        (folder / chip / "pwm1" / "duty_cycle").write_text("9000")
        (folder / chip / "device").symlink_to(folder / device)


def test_the_header_s_pwm_is_found_by_its_device_whatever_its_number(tmp_path, monkeypatch):
    chips = {"pwmchip0": "107d517a80.pwm", "pwmchip2": "1f00098000.pwm", "pwmchip6": "1f0009c000.pwm"}
    pwm_chips(tmp_path, monkeypatch, b"raspberrypi,5-model-b\0brcm,bcm2712\0", **chips)
    assert pwm.find_channel(SpidevOptions().pwm) == tmp_path / "pwmchip2" / "pwm1"
    assert pwm.find_channel("1f0009c000.pwm/pwm0") == tmp_path / "pwmchip6" / "pwm0"
    relay_off("lamp", {"rig": "spidev"}, tmp_path)
    assert every_default_off() == [str(tmp_path / "pwmchip2" / "pwm1")]
    assert [(tmp_path / chip / "pwm1" / "duty_cycle").read_text().strip() for chip in chips] == ["9000", "0", "9000"]


def test_without_its_overlay_a_pi_s_other_pwm_is_left_alone_but_another_board_takes_its_first(tmp_path, monkeypatch):
    pwm_chips(tmp_path, monkeypatch, b"raspberrypi,5-model-b\0", pwmchip0="1f0009c000.pwm")
    with pytest.raises(UserError, match=r"enable its overlay.*1f0009c000\.pwm"):
        pwm.find_channel(SpidevOptions().pwm)
    pwm.COMPATIBLE.write_bytes(b"radxa,rock-5b\0")
    assert pwm.find_channel(SpidevOptions().pwm) == tmp_path / "pwmchip0" / "pwm1"


# Stands in for the kernel, with the structures of its own header. A chip's file holds its number of lines.
GPIO_KERNEL = """
#include <linux/gpio.h>
#include <stdio.h>
#include <unistd.h>
int held = -1, offset, rises, level;
int gpio_ioctl(int chip, unsigned long request, void *argument) {
    char lines = 0;
    pread(chip, &lines, 1, 0);
    struct gpio_v2_line_info *info = argument;
    struct gpio_v2_line_request *line = argument;
    struct gpio_v2_line_values *values = argument;
    switch (request) {
    case GPIO_GET_CHIPINFO_IOCTL:
        ((struct gpiochip_info *)argument)->lines = lines;
        return 0;
    case GPIO_V2_GET_LINEINFO_IOCTL:
        return sprintf(info->name, "%s%u", lines > 8 ? "GPIO" : "LED", info->offset) < 0;
    case GPIO_V2_GET_LINE_IOCTL:
        if (held >= 0 || line->num_lines != 1 || line->config.flags != GPIO_V2_LINE_FLAG_OUTPUT) return -1;
        offset = line->offsets[0];
        held = line->fd = dup(chip);
        return 0;
    case GPIO_V2_LINE_SET_VALUES_IOCTL:
        if (chip != held || values->mask != 1) return -1;
        rises += values->bits > level;
        level = values->bits;
        return 0;
    }
    return -1;
}
"""


def test_relays_share_a_heartbeat_on_a_gpio_line_found_by_name(tmp_path, monkeypatch):
    compiler = ["gcc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "gpio.so"]
    subprocess.run(compiler, input=GPIO_KERNEL, text=True, check=True)
    library = ctypes.CDLL(tmp_path / "gpio.so")
    kernel = EMULATED._replace(ioctl=ctypes.cast(library.gpio_ioctl, ctypes.c_void_p).value)
    offset, rises, level = (ctypes.c_int.in_dll(library, name) for name in ("offset", "rises", "level"))
    monkeypatch.setattr(gpio, "DEVICES", tmp_path)
    (tmp_path / "gpiochip0").write_bytes(bytes([8]))
    (tmp_path / "gpiochip4").write_bytes(bytes([54]))

    with contextlib.ExitStack() as second:
        with contextlib.ExitStack() as first:
            share_heartbeat(SpidevOptions(heartbeat_line="GPIO26"), kernel, first)
            heartbeat = share_heartbeat(SpidevOptions(heartbeat_line="GPIO26"), kernel, second)
        while rises.value < 3:
            heartbeat.renew()
            time.sleep(0.01)
    assert (offset.value, level.value) == (26, 0)
    with pytest.raises(UserError, match="is in use"):
        gpio.request_line(Syscall(kernel.ioctl), "GPIO26")
    with pytest.raises(UserError, match="no GPIO line is named 'GPIO99'"):
        gpio.request_line(Syscall(kernel.ioctl), "GPIO99")


@pytest.mark.parametrize(("rig", "pin"), [("pi4", {"heartbeat_pin": 14}), ("spidev", {"heartbeat_line": "GPIO14"})])
def test_the_serial_console_may_not_feed_the_gate(rig, pin):
    with pytest.raises(UserError, match="serial console"):
        effective_options(rig, pin)
