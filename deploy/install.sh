#!/usr/bin/env bash
# Installs or upgrades hushrelay from this checkout. It keeps config and state, and starts or restarts nothing,
# since that would move relays. With DESTDIR set it only lays the files out under that folder.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
root=${DESTDIR:-}

fail() {
    echo "install.sh: $1" >&2
    exit 2
}

prepare_system() {
    ((EUID == 0)) || fail "run this as root"
    [[ $(getconf LONG_BIT) == 64 ]] || fail "numba needs a 64-bit operating system"
    ! systemctl --quiet is-active hushrelay 2>/dev/null || fail "stop the service first: systemctl stop hushrelay"
    apt-get update -qq
    apt-get install -y -qq python3-venv libportaudio2
    id hushrelay >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/hushrelay --shell /usr/sbin/nologin hushrelay
    for group in audio gpio spi; do
        if getent group "$group" >/dev/null; then usermod --append --groups "$group" hushrelay; fi
    done
}

install_files() {
    local venv=$root/opt/hushrelay
    [[ -x $venv/bin/pip ]] || "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check "$checkout"
    install -D -m 644 -t "$root/etc/systemd/system" "$checkout"/deploy/*.service
    install -D -m 644 -t "$root/etc/udev/rules.d" "$checkout"/deploy/*.rules
    [[ -e $root/etc/hushrelay/hushrelay.toml ]] ||
        install -D -m 640 "$checkout/config/pi4.toml" "$root/etc/hushrelay/hushrelay.toml"
}

activate() {
    chgrp hushrelay /etc/hushrelay/hushrelay.toml
    systemctl daemon-reload
    udevadm control --reload
    udevadm trigger --subsystem-match=mem --subsystem-match=spidev --subsystem-match=pwm
}

umask 022
[[ -n $root ]] || prepare_system
install_files
[[ -n $root ]] || activate
echo "Installed. Edit $root/etc/hushrelay/hushrelay.toml, then follow the bring-up steps in docs/hardware.md."
