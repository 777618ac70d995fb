#!/bin/bash
# `make check-lowest`: installs Hitless as a package, with each dependency at the very version that
# pyproject.toml gives as its lower bound, and runs commands that between them use every one.
set -euo pipefail

python=${PYTHON:-python3}
root=$(cd "$(dirname "$0")/../../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$python" - "$root/pyproject.toml" >lowest.txt <<'PYTHON'
import sys, tomllib

project = tomllib.load(open(sys.argv[1], "rb"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["dask"]:
    if ">=" not in requirement:
        sys.exit(f"pyproject.toml gives {requirement} no lower bound")
    print(requirement.replace(">=", "==", 1))
PYTHON
"$python" -m venv venv
venv/bin/pip install --quiet --disable-pip-version-check --no-compile --only-binary :all: \
    --constraint lowest.txt "${root}[dask]"

hitless() {
    echo "hitless $*"
    venv/bin/hitless "$@" >output.txt 2>&1 || {
        cat output.txt
        return 1
    }
}

hitless --help
hitless run --help
hitless schema
hitless examples
hitless doctor --backend embedded
for kind in multicast unicast reroute split inband drain; do
    hitless new "$kind" Geant2012 --out "$kind.yaml"
    hitless plan "$kind.yaml"
done
hitless run examples/multicast-skew.yaml --backend simulated --capture h1 --out results
venv/bin/python - <<'PYTHON'
import pathlib, lz4.frame
from backports import zstd

capture = pathlib.Path("results/h1.pcap").read_bytes()
pathlib.Path("h1.pcap.lz4").write_bytes(lz4.frame.compress(capture))
pathlib.Path("h1.pcap.zst").write_bytes(zstd.compress(capture))
PYTHON
for capture in h1.pcap.lz4 h1.pcap.zst; do
    hitless replay examples/multicast-skew.yaml "$capture" --backend simulated
done
cat >sweep.yaml <<'YAML'
format: 1
scenarios: [examples/multicast-diamond.yaml]
planners: [shifter-optimal, marker]
parameters: {"multicast[0].rate": [100pps, 200pps]}
plots: [{x: "multicast[0].rate", y: rounds}]
YAML
echo "hitless sweep, on Dask"
venv/bin/python - <<'PYTHON'
import subprocess, distributed

local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
    sweep = ["venv/bin/hitless", "sweep", "sweep.yaml", "--scheduler", cluster.scheduler_address]
    subprocess.run(sweep, check=True)
PYTHON
echo "The lowest versions work."
