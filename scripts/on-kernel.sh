#!/bin/sh
# usage: on-kernel.sh COMMAND...
# Run a command whose test beds use Open vSwitch's kernel datapath: on this kernel if it has the
# module, and otherwise in a QEMU guest with Debian's kernel. ACCEL=tcg keeps QEMU off KVM.
set -eu
PATH=$PATH:/usr/sbin:/sbin
export BED_DATAPATH=kernel CI=1 # with CI set, a test that cannot run fails

fail() {
    echo "$1" >&2
    exit 2
}

[ "$(id -u)" = 0 ] || fail "The kernel datapath needs root: use sudo."
if [ -d /sys/module/openvswitch ] || modprobe -q openvswitch 2>/dev/null; then
    exec "$@"
fi

echo "This kernel has no Open vSwitch module, so the tests run in a QEMU guest."
[ "$(uname -m)" = x86_64 ] || fail "The guest needs an x86-64 machine."
sh "$(dirname "$0")/system-packages.sh" guest
guest=$PWD/.venv/guest # not in build/, where root's files would stop `pip install .`

# The packages are only unpacked, so that this machine boots as before.
if [ ! -e "$guest/ready" ]; then
    rm -rf "$guest"
    mkdir -p "$guest/root"
    depends() { apt-cache depends "$1" 2>/dev/null | awk '/Depends: linux-/ { print $2 }'; }
    image=$(depends linux-image-amd64 | grep '^linux-image') ||
        fail "apt offers no linux-image-amd64, which is Debian's kernel. Try apt-get update."
    parts=$(depends "$image" | grep -E '^linux-(binary|modules)-' || true) # newer ones are split
    (cd "$guest" && apt-get -q download busybox-static "$image" $parts)
    for package in "$guest"/*.deb; do
        dpkg-deb --extract "$package" "$guest/root"
        rm "$package"
    done
    [ -d "$guest/root/lib" ] || ln -s usr/lib "$guest/root/lib"
    depmod -b "$guest/root" "$(ls "$guest/root/lib/modules")"
    touch "$guest/ready"
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/initrd" "$work/shared"
cp "$(find "$guest/root" -type f -path '*/bin/busybox')" "$work/initrd"
version=$(ls "$guest/root/lib/modules")
modprobe -d "$guest/root" -S "$version" --show-depends -a virtio_pci 9pnet_virtio 9p overlay |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' >"$work/modules"
number=100 # the order in which to load them
while read -r module; do
    xz -dcf "$module" >"$work/initrd/$((number += 1)).ko"
done <"$work/modules"

# The guest sees this machine's files, and keeps its changes in memory. Only its exit status is saved.
cat >"$work/initrd/init" <<'END'
#!/busybox sh
for module in /*.ko; do /busybox insmod "$module"; done
/busybox mkdir /files /memory /host
/busybox mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 host /files
/busybox mount -t tmpfs tmpfs /memory
/busybox mkdir /memory/upper /memory/work
/busybox mount -t overlay -o lowerdir=/files,upperdir=/memory/upper,workdir=/memory/work none /host
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sysfs /host/sys
/busybox mount -t devtmpfs devtmpfs /host/dev
/busybox mkdir /host/dev/pts
/busybox mount -t devpts devpts /host/dev/pts
/busybox mount -t tmpfs tmpfs /host/run
/busybox mkdir /host/run/shared
/busybox mount -t 9p -o trans=virtio shared /host/run/shared
/busybox cp /busybox /host/run
exec /busybox switch_root /host /bin/sh /run/shared/run
END
chmod +x "$work/initrd/init"
(cd "$work/initrd" && find . | cpio --quiet -o -H newc) >"$work/initrd.cpio"

quoted() { printf "'%s' " "$(printf %s "$1" | sed "s/'/'\\\\''/g")"; }
cat >"$work/shared/modprobe" <<END
#!/bin/sh
exec $(command -v modprobe) -d $(quoted "$guest/root") "\$@"
END
chmod +x "$work/shared/modprobe"
cat >"$work/shared/run" <<END
echo /run/shared/modprobe >/proc/sys/kernel/modprobe
/run/shared/modprobe -a openvswitch tun
/run/busybox ip link set lo up
export PATH=$(quoted "$PATH") BED_DATAPATH=kernel BED_SLOWDOWN=10 CI=1 HOME=/root
cd $(quoted "$PWD") && $(for word; do quoted "$word"; done)
echo \$? >/run/shared/status
/run/busybox poweroff -f
END

[ -w /dev/kvm ] && usual=kvm:tcg || usual=tcg
timeout --foreground 1800 qemu-system-x86_64 -machine "accel=${ACCEL:-$usual}" -cpu Nehalem \
    -smp 2 -m 2G -nodefaults -display none -serial stdio -no-reboot \
    -kernel "$guest/root/boot/vmlinuz-$version" -initrd "$work/initrd.cpio" \
    -append "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off" \
    -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
    -virtfs "local,path=$work/shared,mount_tag=shared,security_model=none" </dev/null
[ -s "$work/shared/status" ] || fail "The guest stopped before the tests had ended."
exit "$(cat "$work/shared/status")"
