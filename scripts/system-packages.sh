#!/bin/sh
# Install the missing Debian or Ubuntu packages of one group: venv, bed, test or guest.
# Where that is not possible, say what was skipped and succeed.
set -eu
PATH=$PATH:/usr/sbin:/sbin

missing=
need() { # need PACKAGE COMMAND
    command -v "$2" >/dev/null || missing="$missing $1"
}

case ${1-} in
venv)
    missing=" python3-venv"
    ;;
bed)
    need ethtool ethtool
    need iproute2 ip
    need iputils-ping ping
    need mininet mnexec
    need nftables nft
    need openvswitch-switch ovs-vswitchd
    need procps sysctl
    need util-linux unshare
    ;;
test)
    command -v chromium-browser >/dev/null || need chromium chromium
    need chromium-driver chromedriver
    need curl curl
    need etcd-server etcd
    need git git
    # One of Faucet's dependencies has to be compiled.
    need gcc gcc
    python3 -c 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' \
        2>/dev/null || missing="$missing python3-dev"
    need prometheus prometheus
    command -v alertmanager >/dev/null || need prometheus-alertmanager prometheus-alertmanager
    need promtool promtool
    ;;
guest)
    need cpio cpio
    need kmod modprobe
    need qemu-system-x86 qemu-system-x86_64
    need xz-utils xz
    ;;
*)
    echo "usage: $0 venv|bed|test|guest" >&2
    exit 2
    ;;
esac
[ -n "$missing" ] || exit 0

skip() {
    echo "Skipped installing$missing: $1." >&2
    exit 0
}

[ "$(uname -s)" = Linux ] || skip "this is not Linux"
command -v apt-get >/dev/null || skip "this is not Debian or Ubuntu"
sudo=
if [ "$(id -u)" != 0 ]; then
    command -v sudo >/dev/null || skip "that needs root, and there is no sudo"
    sudo -n true 2>/dev/null || { [ -t 0 ] && sudo -v; } || skip "that needs root"
    sudo=sudo
fi

apt() { # NEEDRESTART_SUSPEND keeps Ubuntu from restarting running services afterwards
    $sudo env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
        apt-get -qy -o DPkg::Lock::Timeout=120 "$@"
}

offered() {
    LC_ALL=C apt-cache policy "$1" | grep -q 'Candidate: [0-9]'
}

# Installing a server's package would start the server. The tests need only one program from it.
unpack() ( # unpack PACKAGE COMMAND
    folder=$(mktemp -d)
    trap 'rm -rf "$folder"' EXIT
    chmod 755 "$folder"
    cd "$folder"
    apt-get -q download "$1"
    dpkg-deb --extract "$1"_*.deb .
    $sudo install -D "usr/bin/$2" "/usr/local/bin/$2"
    for template in usr/share/prometheus/alertmanager/*.tmpl; do # it will not start without them
        [ ! -f "$template" ] || $sudo install -D -m 644 "$template" "/$template"
    done
)

echo "Installing$missing"
apt update || echo "Some package lists could not be updated; trying those at hand." >&2
set --
for package in $missing; do
    case $package in
    etcd-server | prometheus | prometheus-alertmanager)
        unpack "$package" "${package%-server}"
        continue
        ;;
    esac
    if ! offered "$package"; then
        case $package in
        chromium) package=chromium-browser ;;
        chromium-driver) package=chromium-chromedriver ;;
        promtool) # older releases have it only inside the server's package
            unpack prometheus promtool
            continue
            ;;
        esac
    fi
    set -- "$@" "$package"
done
[ $# = 0 ] || apt install --no-install-recommends --no-upgrade "$@"
