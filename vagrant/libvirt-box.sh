#!/bin/bash
# libvirt-box.sh URL FILE downloads a Vagrant box, and saves it in libvirt's format.
set -euo pipefail

url=$1 box=$2

command -v qemu-img >/dev/null || {
    echo "qemu-img is not on PATH: install the package qemu-utils" >&2
    exit 1
}
work=$box.parts # not in /tmp, which may be too small for a disk image
rm -rf "$work" # of a run that was killed
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/old" "$work/new"

curl --fail --location --retry 3 --progress-bar --output "$work/box" "$url"
tar -xf "$work/box" -C "$work/old"

if ! grep -q '"libvirt"' "$work/old/metadata.json"; then
    # The largest disk is the system's, and boots. Canonical's other one configures cloud-init.
    disks=()
    while read -r _ disk; do
        name=disk${#disks[@]}.img
        qemu-img convert -f vmdk -O qcow2 "$disk" "$work/new/$name"
        disks+=("{\"path\": \"$name\"}")
    done < <(find "$work/old" -name '*.vmdk' -printf '%s %p\n' | sort -rn)
    [ ${#disks[@]} -gt 0 ] || {
        echo "$url is a box for neither libvirt nor VirtualBox" >&2
        exit 1
    }
    (IFS=, && echo "{\"provider\": \"libvirt\", \"disks\": [${disks[*]}]}") >"$work/new/metadata.json"
    tar -cf "$work/box" -C "$work/new" .
fi
mv "$work/box" "$box"
