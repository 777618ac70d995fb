# shellcheck shell=bash
# What the checks of the VM and of the container share. Each first builds a stand-in for its usual
# base from Debian's packages, and then goes on in namespaces that have no route to anywhere.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../../.." && pwd)
cache=${HITLESS_CHECK_CACHE:-$root/build/checks}
export PATH=$PATH:/usr/sbin:/sbin

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

announce() {
    echo "== $(date +%T) $*"
}

# Sets `mirror` and `suite` from this machine's apt settings. HITLESS_CHECK_SUITE is another suite.
find_mirror() {
    # shellcheck disable=SC2016 # apt fills in these fields
    read -r mirror suite < <(apt-get indextargets --format '$(REPO_URI) $(CODENAME)' 'Label: Debian') ||
        fail "apt knows no mirror of Debian. This check needs Debian, after apt-get update."
    suite=${HITLESS_CHECK_SUITE:-$suite}
}

# bootstrap FOLDER [OPTION...] makes a Debian system that needs no network to be provisioned: its
# apt and its pip know only a folder within it.
bootstrap() {
    local system=$1 packages python
    mapfile -t packages <"$root/vagrant/packages.txt"
    mkdir -p "$system"
    mmdebstrap --quiet --variant=minbase "${@:2}" \
        --aptopt="$(apt-config dump Acquire::http Acquire::https Acquire::Check-Valid-Until)" \
        --customize-hook="mkdir -p \"\$1/srv/packages/partial\"" \
        --customize-hook="chroot \"\$1\" apt-get install -qq --download-only \
            --no-install-recommends -o Dir::Cache::Archives=/srv/packages \
            ${packages[*]} python3-venv" \
        "$suite" "$system" "deb $mirror $suite main"
    rm "$system/etc/apt/apt.conf.d/99mmdebstrap"
    (cd "$system/srv/packages" && apt-ftparchive packages . >Packages)
    echo "deb [trusted=yes] file:/srv/packages ./" >"$system/etc/apt/sources.list"

    python=$(grep -om1 'python3\.[0-9]*-venv' "$system/srv/packages/Packages")
    python3 -m pip download --quiet --no-deps --only-binary :all: \
        --python-version "${python//[a-z-]/}" --dest "$system/srv/wheels" \
        --requirement "$root/constraints.txt" setuptools
    printf '[global]\nno-index = true\nfind-links = /srv/wheels\n' >"$system/etc/pip.conf"
}

# cached FUNCTION sets `built` to a folder that FUNCTION has filled, now or in an earlier check.
cached() {
    local inputs
    find_mirror
    inputs=$({
        declare -f bootstrap "$1"
        cat "$root/vagrant/packages.txt" "$root/constraints.txt"
    } | sha256sum)
    built=$cache/$1-$suite-${inputs:0:8}
    [ -d "$built" ] && return
    announce "Building $built"
    rm -rf --one-file-system "$cache/$1-$suite-"*
    mkdir -p "$built.partial"
    "$1" "$built.partial"
    mv "$built.partial" "$built"
}

# isolated SCRIPT FOLDER runs `SCRIPT --inside FOLDER SCRATCH` in new namespaces. Whatever it
# starts ends with it. SCRATCH is a new folder, with a copy of the project in SCRATCH/hitless.
isolated() {
    scratch=$(mktemp -d "$cache/run.XXXXXX")
    trap 'rm -rf --one-file-system "$scratch"' EXIT
    chmod 755 "$scratch"
    mkdir "$scratch/hitless"
    git -c safe.directory="$root" -C "$root" ls-files -z --cached --others --exclude-standard |
        tar -C "$root" --null --files-from=- --ignore-failed-read -c |
        tar -C "$scratch/hitless" --no-same-owner -x
    unshare --net --mount --pid --ipc --uts --fork --kill-child --mount-proc \
        "$1" --inside "$2" "$scratch"
}

# The first thing inside: what daemons write goes to the scratch folder, and not to this machine.
keep_writes_private() {
    local folder layer
    for folder in /etc /var/lib /var/log /var/cache; do
        layer=$scratch/layers$folder
        mkdir -p "$layer/upper" "$layer/work"
        mount -t overlay -o "lowerdir=$folder,upperdir=$layer/upper,workdir=$layer/work" overlay $folder
    done
    mount -t tmpfs tmpfs /run
    rm -f /etc/resolv.conf && touch /etc/resolv.conf
    ip link set lo up
}

# main FUNCTION "$@" builds a stand-in with FUNCTION, and then calls the script's `check` in isolation.
main() {
    if [ "${2:-}" = --inside ]; then
        built=$3 scratch=$4
        keep_writes_private
        check
    else
        cached "$1"
        isolated "$0" "$built"
    fi
}

# expect_report FOLDER: a run on the embedded switch wrote its report there, and hurt no packet.
expect_report() {
    [ -s "$1/report.html" ] || fail "there is no report in $1"
    python3 - "$1/result.json" <<'PYTHON'
import json, sys

result = json.load(open(sys.argv[1]))
found = {key: result[key] for key in ("backend", "valid", "sent", "lost", "duplicated")}
print(found)
harmless = found["valid"] and found["sent"] > 0 and found["lost"] == found["duplicated"] == 0
sys.exit(found["backend"] != "embedded" or not harmless)
PYTHON
}
