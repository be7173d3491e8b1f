"""Puts the parts of a CGMES model together as a network, and names all that it leaves out."""

import cmath
import math
from collections import Counter
from collections.abc import Sequence

from gridpab.errors import InputError
from gridpab.files.networks.cgmes.circuits import BASE_MVA, Connection, lines, switches
from gridpab.files.networks.cgmes.dc_links import CONVERTERS, DcLinks
from gridpab.files.networks.cgmes.feeds import FEED_KINDS, Feeds, GridFeed, stated_mva
from gridpab.files.networks.cgmes.limits import EndRatings
from gridpab.files.networks.cgmes.nodes import Nodes, is_switch
from gridpab.files.networks.cgmes.profiles import CimModel
from gridpab.files.networks.cgmes.state import SolvedState, is_plausible
from gridpab.files.networks.cgmes.transformers import Transformers
from gridpab.files.networks.draft import BusKey, Draft, Row
from gridpab.files.source import Member
from gridpab.messages.fields import LARGEST_MW
from gridpab.messages.network import Network
from gridpab.phrases import counted

_BRANCHES = ("ACLineSegment", "EquivalentBranch", "SeriesCompensator", "PowerTransformer")
_READ = {*_BRANCHES, *FEED_KINDS, *CONVERTERS, "BusbarSection", "Junction", "Cut", "Clamp"}
_EARTHING = ("Ground", "GroundDisconnector", "GroundingImpedance", "PetersenCoil")
_CLEARLY_BETTER = 0.1


def from_cgmes(members: Sequence[Member], name: str) -> Network:
    """`members` are the files of one model, with its boundary set."""
    draft = Draft(name, BASE_MVA)
    try:
        _ModelReader(CimModel(members, draft), draft).read()
    except (OverflowError, ZeroDivisionError):
        raise InputError.of("", "has a number too large or too small to compute with") from None
    return draft.finish()


class _ModelReader:
    def __init__(self, model: CimModel, draft: Draft) -> None:
        self._model, self._draft = model, draft
        draft.note(f"Read as CGMES {model.version}.")
        self._nodes = nodes = Nodes(model, draft)
        self._lines = list(lines(model, nodes, draft))
        self._switches = list(switches(nodes, draft))
        self._links, converters = DcLinks(model, nodes, draft).read()
        self._feeds = Feeds(model, nodes, draft).read() + converters
        self._connections, self._state = self._solved(draft, reverse=False)
        if self._state.objection or self._state.astray_mw:
            # Programs differ in the sign of such a shift, and only the SV can tell.
            connections, state = self._solved(Draft("", BASE_MVA), reverse=True)
            if state.error_mw < _CLEARLY_BETTER * self._state.error_mw:
                self._connections, self._state = connections, state
                draft.note("Reversed phase shifters on second windings, as the SV shows them so.")
        if self._state.objection:
            draft.note(f"Ignored the state variables (SV), which {self._state.objection}.")
        else:
            for id, apart_mw in self._state.astray_mw.items():
                text = "With these branches' data, the SV's voltages do not give its flows"
                draft.note_on(f"{id} ({apart_mw:,.0f} MW)", text)

    def _solved(self, draft: Draft, *, reverse: bool) -> tuple[list[Connection], SolvedState]:
        connections = [
            *(each for each in self._lines if each.id.startswith("line")),
            *Transformers(self._model, self._nodes, draft, reverse=reverse).connections(),
            *(each for each in self._lines if not each.id.startswith("line")),
            *self._switches,
        ]
        feeds = self._feeds + [end for _, *ends in self._links for end in ends]
        return connections, SolvedState(self._model, self._nodes, connections, feeds)

    def read(self) -> None:
        self._draft.is_solved = self._state.is_whole
        self._add_buses()
        self._add_branches()
        self._add_feeds()
        for id, start, end in self._links:
            name = " to ".join(filter(None, [start.equipment.name, end.equipment.name]))
            powers_mw = -start.power_mva.real, end.power_mva.real
            ac = self._ac_fields(start), self._ac_fields(end)
            self._draft.add_dc_line(id, name, start.bus, end.bus, *powers_mw, *ac)
        self._account_for_the_rest()

    def _add_buses(self) -> None:
        for bus, node in self._nodes.by_bus.items():
            # A boundary set lists the border nodes of a whole continent.
            is_used = any(each.kind != "Junction" for each in self._nodes.at(bus))
            in_service = is_used or not self._nodes.is_boundary(bus)
            fields = self._first_guess(bus) | self._nodes.whereabouts(bus)
            self._draft.add_bus(bus, node.name, in_service=in_service, **fields)
        stars: dict[BusKey, bool] = {}
        for each in self._connections:
            if None in each.ends:
                star = each.buses[each.ends.index(None)]
                stars[star] = stars.get(star, False) or each.in_service
        for star, in_service in stars.items():
            self._draft.add_bus(star, "", in_service=in_service, **self._first_guess(star))

    def _first_guess(self, bus: BusKey) -> Row:
        """Solved angles beside others at 0 are a worse start than none."""
        if (
            not self._state.has_all_voltages
            or (voltage := self._state.voltages_pu.get(bus)) is None
        ):
            return {}
        return {"v_pu": abs(voltage), "angle_deg": math.degrees(cmath.phase(voltage))}

    def _add_branches(self) -> None:
        ratings = EndRatings(self._model, self._nodes, self._connections, self._draft)
        for each in self._connections:
            fields: Row = each.circuit.fields() | ratings.fields(each)
            flow_mva, _ = self._state.flows_mva.get(each.id, (math.inf, None))
            if abs(flow_mva) <= LARGEST_MW:
                fields |= {"flow_mw": flow_mva.real, "flow_mvar": flow_mva.imag}
                if not math.isclose(each.solved.shift_deg, each.circuit.shift_deg, abs_tol=1e-9):
                    fields["solved_shift_deg"] = each.solved.shift_deg
            self._draft.add_branch(
                each.id, each.name, *each.buses, in_service=each.in_service, **fields
            )
            self._add_charging(each)

    def _add_charging(self, branch: Connection) -> None:
        """A branch that is open at one end still charges the other."""
        live = [at for at, end in enumerate(branch.ends) if end and end.connected]
        if len(live) == 1 and not branch.in_service:
            susceptance_pu = branch.circuit.open_ended_susceptance(fed_at_start=live == [0])
            if math.isfinite(mvar := BASE_MVA * susceptance_pu):
                self._draft.add_demand(branch.id, branch.buses[live[0]], shunt_mvar=mvar)

    def _add_feeds(self) -> None:
        draft, tables = self._draft, ("ext_grid", "gen", "sgen")
        order = {table: at for at, table in enumerate(tables)}
        for each in sorted(self._feeds, key=lambda each: order.get(each.id.split("-")[0], 0)):
            name, p_mw, q_mvar = each.equipment.name, each.power_mva.real, each.power_mva.imag
            if each.role == "load":
                draft.add_demand(each.id, each.bus, load_mw=-p_mw, load_mvar=-q_mvar)
            elif each.role == "shunt":
                draft.add_demand(each.id, each.bus, shunt_mw=-p_mw, shunt_mvar=q_mvar)
            elif each.role == "injection":
                draft.add_injection(each.id, name, each.bus, p_mw, **self._ac_fields(each))
            else:
                fields = each.generator_fields | self._ac_fields(each)
                fields |= {"p_mw": p_mw, "in_service": each.in_service}
                fields["solved_mw"] = self._state.outputs_mw.get(each.id)
                draft.add_generator(each.id, name, each.bus, **fields)
                if each.is_slack and each.in_service:
                    draft.mark_slack(each.id, each.bus, self._slack_mw(each))

    def _slack_mw(self, slack: GridFeed) -> float | None:
        if (solved_mw := self._state.outputs_mw.get(slack.id)) is not None:
            return solved_mw
        # An external grid at 0 MW has been left to the power flow.
        is_open = not slack.power_mva.real and slack.generator_fields["kind"] == "external"
        return None if is_open else slack.power_mva.real

    def _ac_fields(self, feed: GridFeed) -> Row:
        """The solved voltage at its own bus also reflects remote control and reactive limits."""
        fields: Row = {"q_mvar": self._state.converters_mvar.get(feed.id, feed.power_mva.imag)}
        if feed.is_q_assumed and feed.id not in self._state.converters_mvar:
            text = "AC flows take converters that state no q to draw half their MW in Mvar"
            self._draft.note_on(feed.equipment.name or feed.id, text)
        if (target := feed.target) is None:
            return fields
        if feed.in_service and feed.bus in self._state.voltages_pu:
            return fields | {"v_pu": abs(self._state.voltages_pu[feed.bus])}
        v_pu, text = target.kv / self._nodes.known_kv(target.bus), ""
        if not is_plausible(v_pu):
            text = "AC flows take equipment with no usable voltage target at its stated q"
        elif self._nodes.joined(target.bus) != self._nodes.joined(feed.bus):
            text = "AC flows hold a voltage target for another bus at the equipment's own"
        if text and feed.in_service:
            self._draft.note_on(feed.equipment.name or feed.id, text)
        return fields | {"v_pu": v_pu} if is_plausible(v_pu) else fields

    def _account_for_the_rest(self) -> None:
        """Goes by the file's own objects, so that no class is dropped without a word."""
        model, draft = self._model, self._draft
        idle: Counter[str] = Counter()
        for each in self._nodes.equipment():
            if each.kind in _READ or is_switch(each):
                continue
            ends = self._nodes.ends(each)
            if each.kind in _EARTHING or not any(end.connected for end in ends):
                idle[each.kind] += 1
            elif sum(end.connected for end in ends) > 1:
                draft.refuse(each.label, "joins two nodes, and its class is not known")
            else:
                draft.leave_out(each.label, stated_mva(each).real, "their class is not known")
        if idle:
            found = ", ".join(counted(count, kind) for kind, count in idle.items())
            draft.note(f"Left out what carries no power in balanced operation: {found}.")
        for each in model.every(*model.kinds()):
            is_equipment = each.kind in FEED_KINDS or is_switch(each)
            if is_equipment and each.in_service and not self._nodes.ends(each):
                draft.leave_out(each.label, stated_mva(each).real, "they have no terminal")
        off = {each.key for each in model.strays if not each.in_service}
        for each in {each.key: each for each in model.strays if each.key not in off}.values():
            if p_mw := stated_mva(each).real:
                draft.leave_out(each.label, p_mw, "they are in the SSH but in no EQ")
        for each in model.every("SvInjection"):
            if p_mw := each.number("pInjection", 0.0):
                node = model.follow(each, "TopologicalNode") or each
                text = "Left out what the SV injects beyond the SSH to balance a node"
                draft.note_on(f"{node.name or node.id} ({p_mw:+.6g} MW)", text)
