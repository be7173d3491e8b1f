"""What `deploy/up` does to a checkout, and what it asks of a mock of Docker."""

import shutil
import subprocess

import pytest

from testkit.stack import PASSWORDS, ROOT, SERVICES, clean_environment, mounts_of
from testkit.tools import require

# It labels an image as a build would, and notes the clock that a container would get.
DOCKER = """#!/bin/sh
echo "$*" >>calls
case $* in
    'compose config') echo '    image: site-gridpab' ;;
    'image inspect '*' site-gridpab') cat label ;;
    'compose build '*) [ ! -e offline ] && printf %s "${4#SOURCES=}" >label ;;
    'compose run '*) echo "${STORE:-}" ;;
    'compose up --help') echo --wait ;;
    *' up '*) shell=$GRIDPAB_CLOCK; . ./.env; printf %s "${shell:-$GRIDPAB_CLOCK}" >clock ;;
esac
"""
MOUNTED = {name: [p.relative_to(ROOT) for p in mounts_of(name).values()] for name in SERVICES}


class Site:
    def __init__(self, folder):
        self.folder = folder
        ignored = shutil.ignore_patterns("clients", "check", "__pycache__")
        shutil.copytree(ROOT / "deploy", folder / "deploy", ignore=ignored)
        for name in ("docker-compose.yml", "Dockerfile", ".dockerignore", ".gitattributes"):
            shutil.copy(ROOT / name, folder)
        for name in ("pyproject.toml", "hatch_build.py", "README.md", "service/code.py"):
            self.append(name, "text\n")
        self.append("bin/docker", DOCKER)
        (folder / "bin/docker").chmod(0o755)

    def append(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (self.folder / name).open("a", newline="") as file:
            file.write(text)

    def up(self, *words, status=0, **variables):
        (self.folder / "calls").write_text("")
        path = f"{self.folder}/bin:{clean_environment()['PATH']}"
        variables = clean_environment(PATH=path, **variables)
        command = [self.folder / "deploy/up", *words]
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    def asked(self, word):
        lines = (self.folder / "calls").read_text().splitlines()
        return [line for line in lines if word in line.split()]

    def settings(self):
        pairs = [line.split("=", 1) for line in (self.folder / ".env").read_text().splitlines()]
        assert len(dict(pairs)) == len(pairs)
        return dict(pairs)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path / "a site")


def test_it_writes_the_missing_passwords_once_and_starts_the_profile(site):
    site.up("--demo")
    assert site.asked("--detach") == ["compose --profile demo up --no-build --detach --wait"]
    first = site.settings()
    assert len({first[name] for name in PASSWORDS}) == len(PASSWORDS)
    assert (site.folder / ".env").stat().st_mode & 0o777 == 0o600
    site.up(BROKER_EMS_PASSWORD="")
    assert site.asked("--detach") == ["compose up --no-build --detach --wait"]
    assert site.settings() == first | {"GRIDPAB_CLOCK": "wall"}
    (site.folder / ".env").write_text("BROKER_EMS_PASSWORD='m\\ine%s'")
    site.up()
    assert site.settings()["BROKER_EMS_PASSWORD"] == "'m\\ine%s'"


@pytest.mark.parametrize(
    ("words", "settings", "store", "clock"),
    [
        ([], "GRIDPAB_AREA=north", "", "wall"),
        (["--demo"], "GRIDPAB_AREA=north", "", "wall"),
        (["--demo"], "GRIDPAB_AREA='demo' # for now\r\n", "", "messages"),
        ([], "GRIDPAB_AREA=north", "kept", ""),
        ([], "GRIDPAB_CLOCK=messages", "", "messages"),
        (["--demo"], "GRIDPAB_CLOCK=wall", "", "messages"),
    ],
)
def test_it_chooses_the_wall_clock_for_a_new_real_area_only(site, words, settings, store, clock):
    site.append(".env", settings)
    site.up(*words, STORE=store)
    assert (site.folder / "clock").read_text() == clock


def test_it_builds_only_when_the_sources_have_changed_and_never_starts_an_old_image(site):
    context = site.folder / ".dockerignore"
    context.write_text(context.read_text(), newline="\r\n")
    site.up()
    assert site.asked("build")
    site.append("offline", "")
    site.append("service/__pycache__/code.pyc", "left by a run")
    site.append("service/gridpab/kernels/built/plain.so", "left by an install")
    site.up()
    assert not site.asked("build")
    site.up(BASE_IMAGE="another", status=1)
    site.append("service/code.py", "more")
    site.up(status=1)
    assert site.asked("build")
    assert not site.asked("--detach")


def test_a_change_to_any_mounted_file_changes_its_container_s_label_alone(site):
    site.up()
    for name, paths in MOUNTED.items():
        for path in paths:
            before = site.settings()
            site.append(path / "added" if (ROOT / path).is_dir() else path, "\n")
            site.up()
            (changed,) = (key for key, value in site.settings().items() if value != before[key])
            assert SERVICES[name]["labels"] == {"gridpab.files": f"${{{changed}:-}}"}


def test_a_clone_under_a_strict_umask_with_autocrlf_can_be_read_by_the_containers(site, tmp_path):
    def git(*words, **options):
        settings = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        command = [require("git"), *settings, *words]
        subprocess.run(command, cwd=site.folder, check=True, capture_output=True, **options)

    git("init")
    git("add", ".")
    git("commit", "--no-gpg-sign", "--no-verify", "--message", "All")
    git("clone", "--config", "core.autocrlf=true", ".", tmp_path / "clone", umask=0o077)
    site.folder = tmp_path / "clone"
    secret = site.folder / "deploy/rabbitmq/key.pem"
    secret.touch(0o600)
    site.up()
    mounted = [site.folder / path for paths in MOUNTED.values() for path in paths]
    for path in mounted + [inner for each in mounted for inner in each.glob("**/*")]:
        needed = 0o005 if path.is_dir() else 0o004
        assert path.stat().st_mode & needed == needed, path
        assert path.is_dir() or b"\r" not in path.read_bytes()
    assert secret.stat().st_mode & 0o077 == 0


def test_a_service_that_was_taken_out_opens_no_other_file(site):
    compose_file = site.folder / "docker-compose.yml"
    compose_file.write_text(compose_file.read_text().partition("\n  grafana:")[0])
    site.up()
    assert (site.folder / ".env").stat().st_mode & 0o777 == 0o600


def test_crlf_in_a_mounted_file_is_mended(site):
    script = site.folder / "deploy/alertmanager/configuration"
    before = script.read_bytes()
    script.write_bytes(before.replace(b"\n", b"\r\n"))
    site.up()
    assert script.read_bytes() == before


def test_it_says_when_alerts_reach_no_one_and_stops_at_a_bad_webhook(site):
    assert "notify no one" in site.up()
    assert "ALERT_WEBHOOK_URL must begin" in site.up(ALERT_WEBHOOK_URL="pager.example", status=1)
    assert not site.asked("--detach")
    site.append(".env", "ALERT_WEBHOOK_URL='https://pager.example/?key=a#b'\n")
    assert "notify no one" not in site.up()
