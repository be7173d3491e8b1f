"""`demo` and `serve`, with their workers, in a Python that lacks what only POSIX systems have."""

import os
import subprocess
import sys

import pytest

from testkit.streams import BASE_POINT, NETWORK, OVERLOAD, points

SITECUSTOMIZE = """
import os, signal, sys

for name in ("fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty"):
    sys.modules[name] = None
for name in ("fork", "getpgid", "killpg", "nice", "sched_getaffinity", "setsid"):
    vars(os).pop(name, None)
for name in ("SIGALRM", "SIGHUP", "SIGUSR1", "alarm", "pause", "pthread_sigmask", "setitimer"):
    vars(signal).pop(name, None)
os.supports_dir_fd.clear()

def open_no_directory(event, arguments):
    if event == "open" and not isinstance(arguments[0], int) and os.path.isdir(arguments[0]):
        raise PermissionError(13, "a directory cannot be opened")

sys.addaudithook(open_no_directory)
"""


@pytest.fixture
def variables(tmp_path):
    (folder := tmp_path / "site").mkdir()
    (folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return {"PYTHONPATH": path}


def run(variables, *command):
    environment = os.environ | variables
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def test_the_stand_in_takes_them_away(variables):
    for code in ("import fcntl", "import os; os.fork", "import os; os.open('.', os.O_RDONLY)"):
        assert run({}, sys.executable, "-c", code).returncode == 0
        assert run(variables, sys.executable, "-c", code).returncode == 1


def test_the_demo_runs(variables, tmp_path):
    flags = "--hours=0.1", f"--plot={tmp_path / 'demo.png'}"
    done = run(variables, sys.executable, "-m", "gridpab", "demo", *flags)
    assert done.returncode == 0, done.stderr
    assert "4 sets published" in done.stdout


def test_serve_keeps_its_store_to_itself_and_resumes_after_a_kill(variables, serve, client):
    service = serve(environment=variables)
    client.send("network", NETWORK)
    client.send("base_point", BASE_POINT)
    client.send("odps", points({1: OVERLOAD}))
    client.expect("boundaries", lambda body: body["odps"]["outside"] == 1)

    second = run(variables, *service.command)
    assert second.returncode == 2
    assert "another process is using it" in second.stderr

    service.kill()
    service.start()
    assert service.metric("gridpab_window_points") == 1
    assert service.stop() == 0
