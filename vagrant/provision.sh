#!/bin/bash
# Sets up Ubuntu 22.04, Debian 12 or a later release for Hitless. Run it as the user who will use
# Hitless; running it again is safe.
#
#   provision.sh            runs every step
#   provision.sh STEP...    runs only those of: system python hitless p4 doctor
#   provision.sh --resume   runs every step, unless an earlier run got to its end
set -euo pipefail

source_folder=${HITLESS_SOURCE:-$(cd "$(dirname "$0")/.." && pwd)}
read -ra channels <<<"${HITLESS_P4_CHANNEL:-home:p4lang home:p4lang:latest}"
# Outside the synced folder, where the host may keep a .venv of its own.
venv=${VENV:-$HOME/.venvs/hitless}
etc=${HITLESS_ETC:-/etc} # tests give a folder of their own
p4_source=$etc/apt/sources.list.d/p4lang.list
p4_key=$etc/apt/keyrings/p4lang.asc
finished=$etc/hitless/provisioned
# Two lines, which `hitless doctor` shows too: the cause, and the command that tries again.
bmv2_missing=$etc/hitless/bmv2-missing
bmv2_is_new=false

fail() {
    echo "$*" >&2
    exit 1
}

has() {
    command -v "$1" >/dev/null
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# write_as_root FILE LINE...
write_as_root() {
    as_root mkdir -p "${1%/*}" && printf '%s\n' "${@:2}" | as_root tee "$1" >/dev/null
}

os_release() (
    # shellcheck source=/dev/null
    . "$etc/os-release"
    echo "${!1:-}"
)

apt_options=(-qq -o DPkg::Lock::Timeout=600) # a new VM may be installing its own updates

apt_get() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get "${apt_options[@]}" "$@"
}

apt_install() {
    apt_get update && apt_get install --no-install-recommends "$@"
}

step_system() {
    has apt-get || fail "This script needs Debian or Ubuntu. See docs/install.md for other systems."
    # On a first boot, cloud-init may still be writing apt's sources.
    if has cloud-init; then as_root cloud-init status --wait || true; fi
    local packages
    mapfile -t packages <"$source_folder/vagrant/packages.txt"
    apt_install "${packages[@]}"
}

# Prints the first Python that Hitless can use. The tested versions come before a newer default.
find_python() {
    local python
    for python in ${PYTHON:-python3.12 python3.13 python3.11 python3}; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    return 1
}

# install_from_deadsnakes PYTHON. The PPA stays among apt's sources only if it has delivered.
install_from_deadsnakes() {
    apt_install software-properties-common || return
    as_root add-apt-repository --yes ppa:deadsnakes/ppa && apt_install "$1-venv" && return
    as_root add-apt-repository --yes --remove ppa:deadsnakes/ppa
    return 1
}

step_python() {
    local python
    if python=$(find_python); then
        # Debian and Ubuntu keep what the module venv needs in a package of its own.
        "$python" -c 'import ensurepip' 2>/dev/null || apt_install "${python##*/}-venv"
        return
    fi
    [ "$(os_release ID)" = ubuntu ] ||
        fail "Hitless needs Python 3.11 or later, and ${PYTHON:-this system} has none." \
            "Install one and name it in PYTHON, or use Debian 12 or later."
    python=${PYTHON:-python3.12}
    install_from_deadsnakes "$python" && return
    [ -z "${PYTHON:-}" ] || fail "$python could not be installed from the deadsnakes PPA"
    # The last resort, because Ubuntu 22.04 has only a release candidate of 3.11.
    echo "The deadsnakes PPA did not deliver $python, so Ubuntu's own python3.11 is used." >&2
    apt_install python3.11-venv
}

step_hitless() {
    local python settings=$HOME/.hitless-profile
    python=$(find_python) || fail "Hitless needs Python 3.11 or later: run the step python first."
    make -C "$source_folder" setup VENV="$venv" PYTHON="$python"
    printf 'export VENV=%q PYTHON=%q PATH=%q:"%s"\n' "$venv" "$python" "$venv/bin" "\$PATH" >"$settings"
    grep -qsF .hitless-profile "$HOME/.profile" || echo ". \"\$HOME/.hitless-profile\"" >>"$HOME/.profile"
}

# install_p4_from REPOSITORY. apt learns of the source only once it has delivered, as a bad source
# fails every later update. The body is a subshell, which keeps its trap and apt options to itself.
install_p4_from() (
    repository=$1
    trial=$(mktemp -d) || exit
    trap 'rm -rf "$trial"' EXIT
    curl --fail --silent --show-error --location --retry 2 --connect-timeout 20 --max-time 60 \
        --output "$trial/key.asc" "$repository/Release.key" || exit
    cp -RL "$etc/apt/sources.list.d" "$trial/sources" || exit
    echo "deb [signed-by=$trial/key.asc] $repository/ /" >"$trial/sources/p4lang.list"
    chmod -R a+rX "$trial" # apt reads the key as a user of its own
    apt_options+=(-o "Dir::Etc::SourceParts=$trial/sources")
    apt_install p4lang-bmv2 || exit
    apt_get install --no-install-recommends p4lang-p4c ||
        echo "p4c could not be installed. You need it only to change the P4 program." >&2

    as_root install -D -m 644 "$trial/key.asc" "$p4_key" &&
        write_as_root "$p4_source" "deb [signed-by=$p4_key] $repository/ /"
)

# do_without_bmv2 CAUSE
do_without_bmv2() {
    local retry
    printf -v retry '%q p4 doctor' "$source_folder/vagrant/provision.sh"
    if [ -n "${HITLESS_P4_CHANNEL:-}" ]; then
        retry="HITLESS_P4_CHANNEL=${HITLESS_P4_CHANNEL@Q} $retry"
    fi
    write_as_root "$bmv2_missing" "$1" "$retry"
    if bmv2_is_required; then
        fail "$1 HITLESS_REQUIRE_BMV2 makes that an error. To try again, run: $retry"
    fi
}

bmv2_is_required() {
    [ "${HITLESS_REQUIRE_BMV2:-}" = 1 ]
}

step_p4() {
    local system channel folder=''
    system="$(os_release ID) $(os_release VERSION_ID)"
    case $system in # the Build Service's names
        "ubuntu "?*) folder=xUbuntu_${system#* } ;;
        "debian "?*) folder=Debian_${system#* } ;;
    esac
    has simple_switch_grpc || bmv2_is_new=true
    as_root rm -f "$bmv2_missing"
    if [ -n "$folder" ]; then
        for channel in "${channels[@]}"; do
            echo "Looking for BMv2 in $channel"
            install_p4_from "https://download.opensuse.org/repositories/${channel//:/:/}/$folder" &&
                return
        done
    fi
    has simple_switch_grpc && return # from an earlier run, or built by the user
    do_without_bmv2 "BMv2 could not be installed: the P4 project's packages cannot be reached, or \
there are none for $system on $(uname -m) (channels: ${channels[*]})."
}

step_doctor() {
    if has simple_switch_grpc || bmv2_is_required; then
        if "$venv/bin/hitless" doctor --backend bmv2; then
            as_root rm -f "$bmv2_missing"
            return
        fi
        do_without_bmv2 "BMv2 failed its trial migration."
        # Hitless prefers any BMv2 on PATH. One that was here before is not ours to remove.
        if $bmv2_is_new; then apt_get remove p4lang-bmv2; fi
    fi
    "$venv/bin/hitless" doctor --backend embedded
}

run_steps() {
    local step
    for step; do
        has "step_$step" || fail "There is no step called $step. Choose from: ${all_steps[*]}"
    done
    # A source from an earlier run may have gone bad, and would stop the steps before its own.
    if [[ " $* " = *" p4 "* ]]; then as_root rm -f "$p4_source"; fi
    for step; do
        "step_$step"
    done
}

run_all_steps() {
    as_root rm -f "$finished"
    run_steps "${all_steps[@]}"
    write_as_root "$finished" "provision.sh ran to its end."
}

is_finished() {
    [ -e "$finished" ] || return
    ! { bmv2_is_required && [ -e "$bmv2_missing" ]; }
}

# Hitless comes before BMv2, so that it is there whatever happens to that download.
all_steps=(system python hitless p4 doctor)
case ${1:-} in
    "") run_all_steps ;;
    --resume) is_finished || run_all_steps ;;
    *) run_steps "$@" ;;
esac

if [ -e "$bmv2_missing" ]; then
    { read -r cause && read -r retry; } <"$bmv2_missing"
    printf '\n%s\n' "$cause"
    if has simple_switch_grpc; then
        echo "Give Hitless the option --backend embedded, and it works on its embedded switch."
    else
        echo "Hitless works without it, on its embedded switch."
    fi
    echo "To try BMv2 again, run: $retry"
fi
