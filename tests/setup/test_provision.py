"""vagrant/provision.sh, with stand-ins for the commands that download and install."""

import os
import shutil
import subprocess

import pytest

from tests.support import ROOT

BASE = "https://download.opensuse.org/repositories"
TOOLS = "bash cat chmod cp dirname env grep id install mkdir mktemp rm tee uname"

# Like apt, it fails on a bad source. It notes the sources that each installation could see, and
# puts on PATH the programs that the script looks for.
APT = """
sources=$HITLESS_ETC/apt/sources.list.d
for word; do [[ $word = Dir::Etc::SourceParts=* ]] && sources=${word#*=}; done
grep -rq broken "$sources" && exit 100
[[ " $* " = *" ${APT_FAILS:-never} "* ]] && exit 100
[[ " $* " = *" install "* ]] && cat "$sources"/* >"$HITLESS_ETC/seen"
add() { echo "#!/bin/bash" >"${0%/*}/$1"; chmod +x "${0%/*}/$1"; }
case "$*" in
    *install*p4lang-bmv2) add simple_switch_grpc ;;
    *remove*p4lang-bmv2) rm "${0%/*}/simple_switch_grpc" ;;
    *install*python*-venv) package=${*: -1}; add "${package%-venv}" ;;
esac
"""
CURL = """
[[ -n ${CURL_FAILS:-} && $* = *$CURL_FAILS* ]] && exit 22
while [ "$1" != --output ]; do shift; done
echo "key of $3" >"$2"
"""
MAKE = """
[ -z "${MAKE_FAILS:-}" ] || exit 2
echo "made with ${*: -1}"
install -D "${0%/*}/doctor" "$HOME/.venvs/hitless/bin/hitless"
"""
DOCTOR = """
[ "$3" != "${DOCTOR_FAILS:-}" ] || exit 3
[ "$3" = embedded ] || command -v simple_switch_grpc >/dev/null || exit 3
echo "$3 works"
"""


@pytest.fixture
def etc(tmp_path, fake, monkeypatch):
    folder = tmp_path / "etc"
    (folder / "apt/sources.list.d").mkdir(parents=True)
    (folder / "apt/sources.list.d/ubuntu.list").write_text("deb ubuntu\n")
    name_system(folder, "ubuntu 22.04")
    # The script must find neither this machine's BMv2 nor its Python.
    for tool in TOOLS.split():
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    (tmp_path / "tmp").mkdir()
    for name in ("HITLESS_P4_CHANNEL", "HITLESS_REQUIRE_BMV2", "HITLESS_SOURCE", "PYTHON", "VENV"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("HITLESS_ETC", str(folder))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    fake("sudo", 'exec "$@"')
    fake("apt-get", APT)
    fake("curl", CURL)
    fake("make", MAKE)
    fake("doctor", DOCTOR)
    ppa = folder / "apt/sources.list.d/ppa.list"
    fake("add-apt-repository", f'if [ "$2" = --remove ]; then rm {ppa}; else echo >{ppa}; fi')
    return folder


def name_system(etc, system):
    name, _, release = system.partition(" ")
    (etc / "os-release").write_text(f"ID={name}\n" + (release and f'VERSION_ID="{release}"\n'))


def provision(*steps, **settings):
    command = [ROOT / "vagrant/provision.sh", *steps]
    environment = os.environ | settings
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def apt_files(etc):
    return sorted(path.name for path in (etc / "apt").rglob("*") if path.is_file())


@pytest.mark.parametrize(
    ("system", "settings", "folder"),
    [
        ("ubuntu 22.04", {}, "home:/p4lang/xUbuntu_22.04"),
        ("ubuntu 24.04", {"CURL_FAILS": "p4lang/x"}, "home:/p4lang:/latest/xUbuntu_24.04"),
        ("debian 12", {"HITLESS_P4_CHANNEL": "home:other"}, "home:/other/Debian_12"),
    ],
)
def test_the_source_fits_the_system_and_the_channel(etc, system, settings, folder):
    name_system(etc, system)
    for _ in range(2):
        assert provision("p4", **settings).returncode == 0
    key = etc / "apt/keyrings/p4lang.asc"
    source = (etc / "apt/sources.list.d/p4lang.list").read_text()
    assert source == f"deb [signed-by={key}] {BASE}/{folder}/ /\n"
    assert key.read_text() == f"key of {BASE}/{folder}/Release.key\n"
    p4, others = (etc / "seen").read_text().splitlines()
    assert (p4.split()[2], others) == (f"{BASE}/{folder}/", "deb ubuntu")


WITHOUT_BMV2 = pytest.mark.parametrize(
    ("system", "fault"),
    [
        ("ubuntu 22.04", {"CURL_FAILS": "https"}),
        ("ubuntu 22.04", {"APT_FAILS": "p4lang-bmv2"}),
        ("ubuntu 22.04", {"DOCTOR_FAILS": "bmv2"}),
        ("debian", {}),  # its testing suite has no number
        ("linuxmint 22", {}),
    ],
)


@WITHOUT_BMV2
def test_without_bmv2_it_ends_on_the_embedded_switch(etc, tmp_path, fake, system, fault):
    name_system(etc, system)
    fake("python3", "")
    done = provision(**fault)
    assert done.returncode == 0, done.stderr
    cause, retry = (etc / "hitless/bmv2-missing").read_text().splitlines()
    assert done.stdout.splitlines()[-5:] == [
        "embedded works",
        "",
        cause,
        "Hitless works without it, on its embedded switch.",
        f"To try BMv2 again, run: {retry}",
    ]
    assert not list((tmp_path / "tmp").iterdir())


@WITHOUT_BMV2
def test_requiring_bmv2_makes_that_an_error_each_time(etc, tmp_path, fake, system, fault):
    name_system(etc, system)
    fake("python3", "")
    for _ in range(2):
        done = provision("--resume", HITLESS_REQUIRE_BMV2="1", **fault)
        assert (done.returncode, "HITLESS_REQUIRE_BMV2" in done.stderr) == (1, True)
    assert (tmp_path / ".venvs/hitless/bin/hitless").exists()


def test_the_command_that_it_names_gets_bmv2_after_an_outage(etc):
    assert provision(CURL_FAILS="https", HITLESS_P4_CHANNEL="home:a home:b").returncode == 0
    retry = (etc / "hitless/bmv2-missing").read_text().splitlines()[1]
    said = subprocess.check_output(["bash", "-c", retry], text=True)
    assert said.splitlines() == ["Looking for BMv2 in home:a", "bmv2 works"]
    assert not (etc / "hitless/bmv2-missing").exists()


def test_it_resumes_until_a_run_has_got_to_its_end(etc):
    assert provision("--resume", MAKE_FAILS="1").returncode != 0
    assert provision("--resume", CURL_FAILS="https", DOCTOR_FAILS="embedded").returncode != 0
    assert "embedded works" in provision("--resume", CURL_FAILS="https").stdout
    again = provision("--resume", MAKE_FAILS="1")
    assert (again.returncode, "To try BMv2 again" in again.stdout) == (0, True)
    assert "bmv2 works" in provision("--resume", HITLESS_REQUIRE_BMV2="1").stdout


def test_bmv2_does_not_depend_on_p4c(etc):
    done = provision(APT_FAILS="p4lang-p4c", HITLESS_REQUIRE_BMV2="1")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "bmv2 works")
    assert "p4c could not be installed" in done.stderr


def test_a_bmv2_that_was_there_is_used_and_never_removed(etc, fake):
    fake("simple_switch_grpc", "")
    assert provision(CURL_FAILS="https").stdout.splitlines()[-1] == "bmv2 works"
    assert "--backend embedded" in provision(DOCTOR_FAILS="bmv2").stdout
    assert shutil.which("simple_switch_grpc")


@pytest.mark.parametrize(
    "fault", [{"CURL_FAILS": "https"}, {"APT_FAILS": "update"}, {"APT_FAILS": "p4lang-bmv2"}]
)
def test_a_failure_leaves_no_source_behind(etc, fault):
    assert "BMv2 could not be installed" in provision("p4", **fault).stdout
    assert apt_files(etc) == ["ubuntu.list"]


def test_being_killed_leaves_no_source_behind(etc, fake):
    fake("apt-get", "kill -KILL $PPID")
    assert provision("p4", HITLESS_REQUIRE_BMV2="1").returncode != 0
    assert apt_files(etc) == ["ubuntu.list"]


def test_a_source_that_went_bad_does_not_stop_the_next_run(etc):
    (etc / "apt/sources.list.d/p4lang.list").write_text("deb broken\n")
    assert provision("system").returncode == 100
    assert provision("system", "p4").returncode == 0
    assert BASE in (etc / "apt/sources.list.d/p4lang.list").read_text()


OLD, WITHOUT_VENV = "exit 1", "[[ $2 != *ensurepip* ]]"


@pytest.mark.parametrize(
    ("there", "settings", "used", "ppa"),
    [
        ({"python3": "", "python3.11": ""}, {}, "python3.11", False),
        ({"python3": WITHOUT_VENV}, {}, "python3", False),
        ({"python3.12": "", "mine": ""}, {"PYTHON": "mine"}, "mine", False),
        ({"python3": OLD}, {}, "python3.12", True),
        ({"python3": OLD}, {"APT_FAILS": "python3.12-venv"}, "python3.11", False),
    ],
)
def test_a_suitable_python_is_used_and_the_ppa_only_if_needed(
    etc, fake, there, settings, used, ppa
):
    for name, script in there.items():
        fake(name, script)
    assert provision("python", "hitless", **settings).stdout == f"made with PYTHON={used}\n"
    assert ("ppa.list" in apt_files(etc)) == ppa
    subprocess.run([used, "-c", "import ensurepip"], check=True)


def test_what_cannot_work_is_refused_with_its_cause(etc, tmp_path):
    name_system(etc, "debian 11")
    assert "Python 3.11 or later" in provision().stderr
    assert "no step called p5" in provision("p5").stderr
    (tmp_path / "bin/apt-get").unlink()
    assert "needs Debian or Ubuntu" in provision().stderr
