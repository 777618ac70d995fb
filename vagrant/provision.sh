#!/bin/bash
# Sets up Ubuntu 22.04 for Hitless. Run it as the user who will use it; running it again is safe.
# Name steps as arguments to run only those.
set -euo pipefail

source_folder=${HITLESS_SOURCE:-$(cd "$(dirname "$0")/.." && pwd)}
channel=${HITLESS_P4_CHANNEL:-home:p4lang}
python=${PYTHON:-python3.12}
# Outside the synced folder, where the host may keep a .venv of its own.
venv=${VENV:-$HOME/.venvs/hitless}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_install() {
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
}

step_system() {
    apt_install ca-certificates curl gnupg make mininet iproute2 iputils-ping tcpdump
}

step_python() {
    # Ubuntu 22.04 has only 3.10 and a release candidate of 3.11.
    if ! "$python" -c 'import ensurepip' 2>/dev/null; then
        apt_install software-properties-common
        as_root add-apt-repository --yes ppa:deadsnakes/ppa
        apt_install "$python-venv"
    fi
}

step_p4() {
    local repository=https://download.opensuse.org/repositories/${channel//:/:/}/xUbuntu_22.04
    local keyring=/usr/share/keyrings/p4lang.asc key
    key=$(curl --fail --silent --show-error --location "$repository/Release.key")
    echo "$key" | as_root tee "$keyring" >/dev/null
    echo "deb [signed-by=$keyring] $repository/ /" |
        as_root tee /etc/apt/sources.list.d/p4lang.list >/dev/null
    apt_install p4lang-bmv2 p4lang-p4c
}

step_hitless() {
    make -C "$source_folder" setup VENV="$venv" PYTHON="$python"
    local settings=$HOME/.hitless-profile
    printf 'export VENV=%q PYTHON=%q PATH=%q:"%s"\n' "$venv" "$python" "$venv/bin" "\$PATH" >"$settings"
    grep -qsF .hitless-profile "$HOME/.profile" || echo ". \"\$HOME/.hitless-profile\"" >>"$HOME/.profile"
}

step_doctor() {
    "$venv/bin/hitless" doctor --backend bmv2
}

[ $# -gt 0 ] || set -- system python p4 hitless doctor
for step; do
    "step_$step"
done
