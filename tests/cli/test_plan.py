import json
from pathlib import Path

import pytest

from gridpab import Plan, compute
from gridpab.cli.main import main
from gridpab.messages import codec

EXAMPLES = Path(__file__).parents[2] / "examples"
NETWORK, OFFERS, ERRORS = (EXAMPLES / name for name in ("six_bus.m", "offers.json", "errors.csv"))


def run(*more, base_point=OFFERS):
    return main(
        ["plan", f"--network={NETWORK}", f"--base-point={base_point}", f"--odps={ERRORS}", *more]
    )


@pytest.mark.parametrize("plain", [[], ["--plain-window"]])
def test_the_base_point_in_the_json_shows_the_promised_share_in_compute(capsys, plain):
    assert run("--risk=0.04", "--json", *plain) == 0
    printed = json.loads(capsys.readouterr().out)
    shares = [
        found.confidence.share_outside if plain else found.risk.probability
        for base_point in (OFFERS, printed["base_point"])
        for found in [compute(NETWORK, base_point, ERRORS).boundary_set]
    ]
    assert shares == pytest.approx([printed["probability_before"], printed["probability"]])
    assert shares[0] > 0.04 >= shares[1]
    given = json.loads(OFFERS.read_text())
    paid = [
        (after[f"reserve_{way}_mw"] - before[f"reserve_{way}_mw"]) * before[f"price_{way}_per_mw"]
        for before, after in zip(given["units"], printed["base_point"]["units"], strict=True)
        for way in ("up", "down")
    ]
    assert printed["cost"] == pytest.approx(sum(paid))
    assert printed["base_point"] | {"units": given["units"]} == given

    found = compute(NETWORK, OFFERS, ERRORS).boundary_set
    assert found.plan is None
    carrying = found.model_copy(update={"plan": Plan.model_validate(printed)})
    assert codec.decode_output("boundaries", codec.encode(carrying)) == carrying


def test_the_text_says_what_to_buy_or_what_is_in_the_way(capsys):
    assert run("--risk=0.03", "--plain-window") == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "brings the risk from 6.25% to 2.778% (target 3%)" in printed
    assert "Coal up 20.000 80.00" in printed
    assert run("--risk=0.01", "--plain-window") == 0
    printed = capsys.readouterr().out
    assert "THE TARGET OF 1% CANNOT BE REACHED" in printed and "on branch-4 reaches" in printed


def test_a_table_with_no_earlier_row_is_refused(capsys, tmp_path):
    early = tmp_path / "early.json"
    early.write_text(OFFERS.read_text().replace("2026-03-02", "2025-03-02"))
    assert run("--risk=0.03", base_point=early) == 2
    assert "No row is from before the interval" in capsys.readouterr().err


def test_the_example_with_offers_is_the_plain_one_otherwise():
    offers = json.loads(OFFERS.read_text())
    offers["units"] = [
        {name: value for name, value in unit.items() if not name.startswith(("offer", "price"))}
        for unit in offers["units"]
    ]
    assert offers == json.loads((EXAMPLES / "base_point.json").read_text())
