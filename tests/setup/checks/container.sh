#!/bin/bash
# `make check-container`: builds the real Containerfile on a stand-in base, and runs a migration in
# it with the devcontainer's capabilities and no others.
set -euo pipefail
# shellcheck source=tests/setup/checks/common.sh
. "$(dirname "$0")/common.sh"

base() {
    bootstrap "$1/system"
    tar -C "$1/system" -cf "$1/base.tar" .
    rm -rf --one-file-system "$1/system"
}

# With a store of its own. Its chroot isolation needs no cgroups, so it works on more machines.
buildah() {
    BUILDAH_ISOLATION=chroot command buildah --root "$scratch/store" --runroot /run/store "$@"
}

# run_with "CAPABILITY..." COMMAND... runs the command in the container, with those and no others.
run_with() {
    local capability options=()
    for capability in $1; do options+=(--cap-add "CAP_$capability"); done
    for capability in $default_capabilities; do
        [[ " $1 " = *" $capability "* ]] || options+=(--cap-drop "CAP_$capability")
    done
    buildah run "${options[@]}" --volume "$scratch/results:/hitless/results" trial -- "${@:2}"
}

build() {
    buildah from --quiet --name stand-in scratch
    buildah add --quiet stand-in "$built/base.tar" /
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin stand-in
    buildah commit --quiet --rm stand-in localhost/stand-in
    buildah build --build-arg BASE=localhost/stand-in --tag hitless . | tee "$scratch/build.log"
    grep -q "Hitless works without it" "$scratch/build.log" || fail "it did not say that BMv2 is missing"
    buildah from --quiet --pull-never --name trial hitless
}

check() {
    local needed capability migrate=(hitless run examples/multicast-skew.yaml --out results/skew)
    mkdir "$scratch/results"
    cd "$scratch/hitless"
    needed=$(python3 -c 'import json, sys; print(*json.load(sys.stdin)["capAdd"])' \
        <.devcontainer/devcontainer.json)

    announce "Without the P4 packages, the build ends on the embedded switch"
    build
    # shellcheck disable=SC2016 # the container expands it
    default_capabilities=$(buildah run trial -- sh -c \
        'capsh --decode="$(sed -n "s/^CapEff:\s*//p" /proc/self/status)"' |
        sed 's/.*=//; s/cap_//g; s/,/ /g' | tr '[:lower:]' '[:upper:]')

    announce "With only $needed, a run writes its report into the host's folder"
    run_with "$needed" "${migrate[@]}"
    expect_report "$scratch/results/skew"
    for capability in $needed; do
        announce "Without $capability, it cannot"
        ! run_with "${needed/$capability/}" "${migrate[@]}" || fail "$capability is not needed"
    done
    announce "doctor names the command that tries BMv2 again"
    run_with "$needed" hitless doctor | tee "$scratch/doctor.log"
    grep -qF "/hitless/vagrant/provision.sh p4 doctor" "$scratch/doctor.log" || fail "it does not"
    announce "The simulator needs none"
    run_with "" "${migrate[@]}" --backend simulated
    announce "With SYS_CHROOT too, a program can be run on a host of a standing network"
    run_with "$needed SYS_CHROOT" sh -c \
        "hitless up examples/multicast-skew.yaml && hitless exec h0 -- ip address && hitless down"
    announce "The container passed its check"
}

main base "$@"
