"""What a deployer does with the stack, and what must then be true."""

import time
from datetime import datetime

from deploy.check.checkout import get, prometheus, status, until
from deploy.check.ems import Ems
from deploy.check.engine import GATEWAY, docker

RELEASE = "208af5e"
_PROBED = ("rabbitmq", "gridpab", "prometheus", "alertmanager", "grafana")
_INSIDE_MW, _OUTSIDE_MW = 0.0, 500.0
_SMALL_MILP = """
import mip
model = mip.Model(solver_name=mip.CBC)
model.verbose = 0
count = model.add_var(var_type=mip.INTEGER, lb=2.5, obj=1)
model.add_constr(count <= 9)
model.optimize()
print(count.x)
"""


def expect(what, found, wanted=True):
    if found != wanted:
        raise AssertionError(f"{what}: found {found!r}, not {wanted!r}")
    print(f"  ok: {what}", flush=True)


def eventually(what, condition):
    found = until(condition, what)
    print(f"  ok: {what}", flush=True)
    return found


def fresh(checkout, commit, engine, webhook):
    checkout.switch_to(commit, awkwardly=True)
    checkout.set("ALERT_WEBHOOK_URL", f"http://{GATEWAY}:{webhook.port}/page")
    with engine.watching_health() as first_healthy:
        checkout.up("--demo")
    _started_in_order(checkout, first_healthy)
    _image_is_sound(checkout)
    ems, outside = _go_outside(checkout)
    _notifies(webhook)
    _takes_a_changed_rule(checkout)
    _restarts(checkout, engine, outside)
    eventually("the EMS's queue still holds the alert", lambda: _heard(ems, "raised", outside))
    _backs_up_and_restores(checkout, outside)


def upgrade(checkout, commit, engine, webhook):
    checkout.switch_to(RELEASE, awkwardly=False)
    checkout.up("--demo")
    ems, outside = _go_outside(checkout)
    passwords = checkout.passwords()

    checkout.switch_to(commit, awkwardly=True)
    checkout.set("ALERT_WEBHOOK_URL", f"http://{GATEWAY}:{webhook.port}/page")
    checkout.follow("Upgrade")
    expect("the upgrade keeps the passwords", checkout.passwords(), passwords)
    expect("it keeps the window and the open alert", _state(status()), _state(outside))
    expect("it keeps the messages' clock", status()["clock"], "messages")
    _notifies(webhook)
    eventually("the EMS's queue still holds the alert", lambda: _heard(ems, "raised", outside))

    checkout.follow("Going back")
    checkout.switch_to(RELEASE, awkwardly=False)
    checkout.up()
    expect("the old release resumes from the backup", _state(status()), _state(outside))
    expect("it is the old release", "clock" in status(), False)

    checkout.compose("stop", "gridpab")
    ems.send_point(outside, 1, _INSIDE_MW)
    checkout.switch_to(commit, awkwardly=True)
    checkout.follow("Upgrade")
    eventually(
        "an input that waited through an upgrade clears the alert",
        lambda: _heard(ems, "cleared", outside),
    )


SCENARIOS = {"fresh": fresh, "upgrade": upgrade}


def _started_in_order(checkout, first_healthy):
    containers = checkout.containers()
    health = {name: containers[name]["State"]["Health"]["Status"] for name in _PROBED}
    expect("all are healthy when deploy/up ends", health, dict.fromkeys(_PROBED, "healthy"))
    expect("none had to restart", [n for n, c in containers.items() if c["RestartCount"]], [])
    for later, earlier in ("gridpab", "rabbitmq"), ("demo", "gridpab"), ("grafana", "prometheus"):
        started = datetime.fromisoformat(containers[later]["State"]["StartedAt"]).timestamp()
        expect(f"{later} started after {earlier} was healthy", started > first_healthy[earlier])
    expect("the broker's management page answers", "RabbitMQ" in get(15672, "/"))
    eventually(
        "Prometheus scrapes the service and Alertmanager",
        lambda: [each["health"] for each in prometheus("targets")["activeTargets"]] == ["up"] * 2,
    )


def _image_is_sound(checkout):
    def inside(*command):
        return checkout.compose("exec", "-T", "gridpab", *command)

    expect("the service is not root", inside("id", "-u"), "10001")
    expect("CBC solves in the image", inside("python", "-c", _SMALL_MILP), "3.0")
    expect("its debug build is gone", inside("find", "/opt", "-name", "cbc_dist_debug*"), "")


def _go_outside(checkout):
    """Takes over from the replay, so that the state stands still from then on."""

    def has_answer():
        report = status()
        return report["state"] in ("inside", "outside") and report["boundary_set"]

    eventually("the replay gets a verdict and boundaries", has_answer)
    expect("the status page shows its plants", "317_WIND_1" in get(8080, "/"))
    checkout.compose("rm", "--stop", "--force", "demo")
    ems, last = Ems(checkout.passwords()["BROKER_EMS_PASSWORD"]), status()
    ems.send_point(last, 1, _INSIDE_MW)
    until(lambda: (now := status())["live_time"] != last["live_time"] and not _episode(now), "calm")
    ems.send_point(status(), 1, _OUTSIDE_MW)
    eventually("a point outside raises an alert", lambda: _episode(status()))
    return ems, status()


def _notifies(webhook):
    found = eventually("the webhook is told", lambda: webhook.alerts("GridpabOutsideRegion"))
    expect("it learns the area", found[0]["labels"]["area"], "demo")


def _takes_a_changed_rule(checkout):
    def replaced():
        before = checkout.containers()
        checkout.up()
        return [
            name for name, now in checkout.containers().items() if now["Id"] != before[name]["Id"]
        ]

    # Without --demo the service no longer has its clock set for it.
    checkout.up()
    expect("deploy/up again replaces nothing", replaced(), [])
    with (checkout.folder / "deploy/prometheus/rules.yml").open("a") as rules:
        rules.write("  - {name: added, rules: [{record: one, expr: vector(1)}]}\n")
    expect("after a change of rules it replaces Prometheus alone", replaced(), ["prometheus"])
    expect(
        "the new rule is in force", "added" in [g["name"] for g in prometheus("rules")["groups"]]
    )


def _restarts(checkout, engine, outside):
    before = time.time()
    checkout.compose("stop", "gridpab")
    expect("SIGTERM ends it well", checkout.containers()["gridpab"]["State"]["ExitCode"], 0)
    checkout.compose("down")
    # As on a machine that was given only the finished images, where no build could work.
    docker("rmi", checkout.base_image)
    checkout.up()
    expect(
        "down, then up with nothing to build from, keeps it all", _state(status()), _state(outside)
    )
    expect(
        "Prometheus keeps its history", bool(prometheus(f"query?query=up&time={before}")["result"])
    )

    engine.stop()
    engine.start()
    checkout.wait_until_healthy(*_PROBED)
    expect("all come back when the engine restarts", _state(status()), _state(outside))


def _backs_up_and_restores(checkout, outside):
    checkout.follow("Backup")
    Ems(checkout.passwords()["BROKER_EMS_PASSWORD"]).send_point(outside, 1, _OUTSIDE_MW)
    until(lambda: status()["live_time"] != outside["live_time"], "one more point")
    later = status()
    checkout.follow("Backup")

    checkout.compose("down", "--volumes")
    checkout.up()
    expect("with its volumes gone, the stack starts empty", _state(status()), (0, None, None))
    checkout.follow("Restore")
    expect("the second of two backups restores", _state(status()), _state(later))
    ems = Ems(checkout.passwords()["BROKER_EMS_PASSWORD"])
    ems.send_point(later, 1, _INSIDE_MW)
    eventually("the restored service clears its alert", lambda: _heard(ems, "cleared", later))


def _episode(report):
    found = (each for each in report["open_alerts"] if each["kind"] == "outside_region")
    return next((each["episode"] for each in found), None)


def _state(report):
    return report["window"]["points"], report["live_time"], _episode(report)


def _heard(ems, state, report):
    return ems.has_heard(state, _episode(report))
