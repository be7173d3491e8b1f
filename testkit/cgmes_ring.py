"""Writes small CGMES models object by object, starting from a ring that can be solved by hand."""

from collections import defaultdict

from gridpab.files.networks import read_network
from testkit.network_flows import flows_mw

_NAMESPACES = {
    "2.4.15": "http://iec.ch/TC57/2013/CIM-schema-cim16#",
    "3.0": "http://iec.ch/TC57/CIM100#",
}
_PROFILES = {
    "EQ": "EquipmentCore",
    "EQ_BD": "EquipmentBoundary",
    "TP_BD": "TopologyBoundary",
    "SSH": "SteadyStateHypothesis",
    "TP": "Topology",
    "SV": "StateVariables",
}


def statement(kind, id, values, defines=True):
    """An attribute that starts with a capital refers to another object."""
    parts = [
        f'<cim:{kind}.{name} rdf:resource="#_{value}"/>'
        if name[0].isupper()
        else f"<cim:{kind}.{name}>{value}</cim:{kind}.{name}>"
        for name, value in values.items()
    ]
    subject = f'rdf:ID="_{id}"' if defines else f'rdf:about="#_{id}"'
    tag = "rdf:Description" if kind == "Description" else f"cim:{kind}"
    return f"<{tag} {subject}>{''.join(parts)}</{tag}>"


class Ring:
    """Equal lines AB, BC and AC at 220 kV. The slack at A feeds 90 MW at C, so AC carries 60.

    Version 2.4.15 is bus-branch, and 3.0 has connectivity nodes. A file's key is its profile,
    followed by a space and anything where there are several.
    """

    def __init__(self, folder, version="2.4.15"):
        self.folder, self.version = folder, version
        self.files = defaultdict(list)
        self.headers = defaultdict(str)
        self.define("EQ", "BaseVoltage", "kv", nominalVoltage=220)
        self.define("EQ", "VoltageLevel", "level", BaseVoltage="kv")
        for name in "ABC":
            self.node(name)
        for name in ("AB", "BC", "AC"):
            self.line(name, *name)
        self.define("EQ", "RegulatingControl", "hold", mode="voltage", Terminal="Coal.1")
        self.state("RegulatingControl", "hold", enabled="true", targetValue=231)
        slack = {"p": -90, "q": 0, "referencePriority": 1}
        self.add("SynchronousMachine", "Coal", "A", slack, RegulatingControl="hold")
        self.add("EnergyConsumer", "Town", "C", {"p": 90, "q": 20})

    def define(self, file, kind, id, /, **values):
        self.files[file].append(statement(kind, id, {"name": id} | values))

    def state(self, kind, id, file="SSH", /, **values):
        self.files[file].append(statement(kind, id, values, defines=False))

    def node(self, name, boundary=False):
        is_2 = self.version == "2.4.15"
        self.define(
            "TP_BD" if boundary and is_2 else "TP", "TopologicalNode", name, BaseVoltage="kv"
        )
        if not is_2:
            container = {} if boundary else {"ConnectivityNodeContainer": "level"}
            self.define(
                "EQ_BD" if boundary else "EQ", "ConnectivityNode", f"{name}.cn", **container
            )
            self.state("ConnectivityNode", f"{name}.cn", "TP", TopologicalNode=name)

    def add(self, kind, name, nodes, state=None, file="EQ", **values):
        """The terminals are `name.1` and so on."""
        self.define(file, kind, name, **values)
        if state:
            self.state(kind, name, **state)
        for number, node in enumerate(nodes, start=1):
            id, own = f"{name}.{number}", {"ConductingEquipment": name, "sequenceNumber": number}
            if self.version == "3.0":
                own["ConnectivityNode"] = f"{node}.cn"
            self.define(file, "Terminal", id, **own)
            self.state("Terminal", id, "TP", TopologicalNode=node)

    def line(self, name, start, end, **more):
        self.add("ACLineSegment", name, [start, end], **{"r": 1, "x": 20, "bch": 1e-4} | more)

    def dc(self, kind, name, nodes, **values):
        """Puts equipment on DC nodes, and defines it unless it is a converter."""
        if kind:
            self.define("EQ", kind, name, **values)
        for number, node in enumerate(nodes, start=1):
            own = {"DCConductingEquipment": name, "DCNode": node, "sequenceNumber": number}
            self.define("EQ", "DCTerminal", f"{name}.dc{number}", **own)

    def write(self):
        for file, statements in self.files.items():
            profile = _PROFILES[file.split()[0]]
            kind = "DifferenceModel" if "Differences" in self.headers[file] else "FullModel"
            (self.folder / f"{file}.xml").write_text(
                '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
                f'xmlns:cim="{_NAMESPACES[self.version]}" xmlns:md="http://iec.ch/TC57/md#">'
                f'<md:{kind} rdf:about="urn:uuid:{file}">{self.headers[file]}'
                f"<md:Model.profile>http://entsoe.eu/CIM/{profile}</md:Model.profile></md:{kind}>"
                f"{''.join(statements)}</rdf:RDF>"
            )
        return self.folder

    def read(self):
        return read_network(self.write())

    def flows_mw(self):
        """By the names of the branches."""
        network = self.read()
        by_id = flows_mw(network)
        return {branch.name: by_id[branch.id] for branch in network.branches}
