"""SNDlib's XML: a network and its demands."""

import math

from topo.errors import InputError
from topo.importers.attributes import add_node
from topo.importers.draft import Draft, Edge
from topo.importers.xml_tree import Element
from topo.network import Demand

_UNITS = {"BITPERSEC": 1.0, "KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}


def read_sndlib(root: Element, file: str) -> Draft:
    """Nodes, links with their installed capacity or else their largest module, and demands."""
    draft = Draft(file, directed=True)
    unit = _UNITS.get(root.text_at("meta", "unit").upper())
    if unit is None:
        draft.note("capacities and demands read as Mbit/s")
        unit = 1e6
    for group in root.find("networkStructure", "nodes"):
        on_globe = group.attributes.get("coordinatesType", "geographical") == "geographical"
        if not on_globe:
            draft.note("no delays, since the coordinates are pixels")
        for node in group.find("node"):
            place = {
                "lon": node.text_at("coordinates", "x"),
                "lat": node.text_at("coordinates", "y"),
            }
            add_node(draft, node.required("id"), place if on_globe else {}, node.where)
    for link in root.find("networkStructure", "links", "link"):
        capacity = sum(map(_amount, link.find("preInstalledModule", "capacity")))
        if not capacity and (modules := link.find("additionalModules", "addModule", "capacity")):
            draft.note("a link with no installed capacity has that of its largest module")
            capacity = max(map(_amount, modules))
        ends = link.text_at("source"), link.text_at("target")
        draft.edges.append(Edge(*ends, capacity_bps=capacity * unit or None, where=link.where))
    for demand in root.find("demands", "demand"):
        ends = demand.text_at("source"), demand.text_at("target")
        rate = sum(map(_amount, demand.find("demandValue"))) * unit
        draft.demands.append(Demand(*ends, rate))
    return draft


def _amount(element: Element) -> float:
    try:
        amount = float(element.text)
    except ValueError:
        amount = math.nan
    if not 0 <= amount < 1e30:
        raise InputError(f'{element.where}: <{element.tag}> "{element.text[:60]}" is not an amount')
    return amount
