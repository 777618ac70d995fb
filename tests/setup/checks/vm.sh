#!/bin/bash
# `make check-vm`: boots the real Vagrantfile under libvirt, on a stand-in box, and runs a migration
# in it. The processor is emulated in software, so the check needs no KVM, and is slow.
set -euo pipefail
# shellcheck source=tests/setup/checks/common.sh
. "$(dirname "$0")/common.sh"

# Like Canonical's, it is a box for VirtualBox, which the Vagrantfile has to convert.
box() {
    local system=$1/system
    bootstrap "$system" \
        --include=linux-image-cloud-amd64,systemd-sysv,dbus,udev,openssh-server,sudo,nfs-common,iproute2
    printf '[Match]\nType=ether\n[Network]\nDHCP=ipv4\n' >"$system/etc/systemd/network/wired.network"
    chroot "$system" systemctl enable systemd-networkd
    echo "127.0.0.1 localhost" >"$system/etc/hosts"
    echo "nameserver 127.0.0.1" >"$system/etc/resolv.conf"
    echo "compile = false" >>"$system/etc/pip.conf" # spares the slow processor most modules

    chroot "$system" useradd --create-home --shell /bin/bash vagrant
    echo "vagrant ALL=(ALL) NOPASSWD: ALL" >"$system/etc/sudoers.d/vagrant"
    ssh-keygen -q -t ecdsa -m PEM -N '' -C stand-in -f "$1/key"
    install -D -m 644 "$1/key.pub" "$system/home/vagrant/.ssh/authorized_keys"

    # The box has no boot loader, so libvirt is given its kernel.
    cp "$system"/boot/vmlinuz-* "$1/kernel"
    cp "$system"/boot/initrd.img-* "$1/initrd"
    mkfs.ext4 -q -d "$system" "$1/disk.raw" 8G
    qemu-img convert -f raw -O vmdk "$1/disk.raw" "$1/disk.vmdk"
    echo '{"provider": "virtualbox"}' >"$1/metadata.json"
    tar -C "$1" -cf "$1/debian.box" metadata.json disk.vmdk
    rm -rf --one-file-system "$system" "$1"/disk.* "$1/metadata.json"
}

start_libvirt() {
    # Empty folders, so that this libvirt knows none of the machine's own domains and networks.
    mkdir -p "$scratch"/libvirt/{etc,lib/images}
    mount --bind "$scratch/libvirt/etc" /etc/libvirt
    mount --bind "$scratch/libvirt/lib" /var/lib/libvirt
    cat >/etc/libvirt/qemu.conf <<'CONF'
user = "root"
group = "root"
cgroup_controllers = []
namespaces = []
security_driver = "none"
stdio_handler = "file"
max_core = 0
CONF
    libvirtd --daemon
}

# In user space, as a kernel's NFS server is one for the whole machine, if it has one.
start_nfs() {
    mkdir -p /run/ganesha
    cat >"$scratch/ganesha.conf" <<CONF
NFS_CORE_PARAM { Protocols = 4; Enable_NLM = false; Enable_RQUOTA = false; Enable_UDP = false; }
NFSv4 { Graceless = true; Only_Numeric_Owners = true; }
EXPORT {
    Export_Id = 1; Path = "$scratch/hitless"; Pseudo = "$scratch/hitless"; FSAL { Name = VFS; }
    Access_Type = RW; Squash = All; Anonymous_Uid = 0; Anonymous_Gid = 0;
}
CONF
    ganesha.nfsd -f "$scratch/ganesha.conf" -L "$scratch/ganesha.log"
    # Vagrant asks modinfo whether the host has a server.
    mkdir "$scratch/bin"
    ln -s /bin/true "$scratch/bin/modinfo"
    PATH=$scratch/bin:$PATH
}

# What the stand-ins need goes into the user's own Vagrantfile, which Vagrant merges with ours.
configure_vagrant() {
    export VAGRANT_HOME=$scratch/vagrant-home VAGRANT_CHECKPOINT_DISABLE=1 VAGRANT_DEFAULT_PROVIDER=libvirt
    export HITLESS_BOX_URL=file://$built/debian.box HITLESS_CORES=1
    unset HITLESS_REQUIRE_BMV2 HITLESS_P4_CHANNEL
    mkdir "$VAGRANT_HOME"
    cat >"$VAGRANT_HOME/Vagrantfile" <<RUBY
Vagrant.configure("2") do |config|
  config.ssh.private_key_path = "$built/key"
  config.ssh.connect_timeout = 120
  config.vm.boot_timeout = 1800
  config.vm.synced_folder "..", "/vagrant", nfs_export: false
  config.vm.provider "libvirt" do |box|
    box.driver = "qemu"
    box.cpu_mode = "custom"
    box.cpu_model = "Westmere"
    box.graphics_type = "none"
    box.management_network_mode = "none"
    box.kernel = "$built/kernel"
    box.initrd = "$built/initrd"
    box.cmd_line = "root=/dev/vda rw quiet mitigations=off"
  end
end
RUBY
}

# up_must succeed|fail WORDS: `vagrant up` ends so, and says these words.
up_must() {
    local ended=succeed
    vagrant up --no-tty 2>&1 | tee "$scratch/up.log" || ended=fail
    [ $ended = "$1" ] || fail "vagrant up did not $1"
    grep -qF -- "$2" "$scratch/up.log" || fail "vagrant up did not say: $2"
    ! compgen -G '.vagrant/*.box*' || fail "vagrant up left a copy of the box"
}

check() {
    start_libvirt
    start_nfs
    configure_vagrant
    cd "$scratch/hitless/vagrant"

    announce "A machine that cannot start leaves no copy of the box"
    HITLESS_MEMORY_MB=4000000 up_must fail "Successfully added box"
    announce "Without the P4 packages, provisioning ends on the embedded switch"
    up_must succeed "The back end embedded works here."
    announce "A run writes its report into the host's folder"
    vagrant ssh --no-tty --command "cd /vagrant && hitless run examples/multicast-skew.yaml --out results/skew"
    expect_report ../results/skew
    announce "A second vagrant up only repeats how to get BMv2"
    up_must succeed "To try BMv2 again, run: /vagrant/vagrant/provision.sh p4 doctor"
    ! grep -q "Looking for BMv2" "$scratch/up.log" || fail "it provisioned again"
    announce "If BMv2 is required, vagrant up fails, and goes on failing"
    for _ in first second; do
        HITLESS_REQUIRE_BMV2=1 up_must fail "HITLESS_REQUIRE_BMV2 makes that an error"
    done
    announce "The VM passed its check"
}

main box "$@"
