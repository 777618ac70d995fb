"""The topology file of the ns-3 simulators for RDMA, such as HPCC's.

The first line counts the nodes, the switches and the links. The second lists the switches, and
every other node is a host. Each link is then `a b rate delay error_rate`.
"""

import re

from topo import units
from topo.errors import InputError
from topo.importers.draft import Draft, Edge, Node, amount, counted
from topo.reading.document import require_few_values, require_few_words

START = re.compile(
    r"\A\s*+\d{1,9}[ \t]+\d{1,9}[ \t]+\d{1,9}[ \t]*\n\s*+\d[\d \t]*+\n"
    r"\s*+\d+[ \t]+\d+[ \t]+[\d.]+[A-Za-z]\S*[ \t]+[\d.]+[a-z]+[ \t]+\S"
)


def read_ns3(text: str, file: str) -> Draft:
    """Switches, hosts and links. The counts must agree with what follows them."""
    require_few_words(text, file)
    numbered = enumerate(text.split("\n"), 1)
    lines = [(f"{file}:{number}", line.split()) for number, line in numbered if line.strip()]
    (top, counts), (second, listed), *rest = lines
    node_count, switch_count, link_count = map(int, counts)
    require_few_values(node_count, file)
    names = [str(number) for number in range(node_count)]
    switches = set(listed)
    if len(switches) != switch_count or not switches.issubset(names):
        wanted = f"{switch_count:,} different switches, each with a number below {node_count:,}"
        raise InputError(f"{second}: the first line promises {wanted}")
    if len(rest) < link_count:
        raise InputError(f"{top}: this line promises {link_count:,} links, and {len(rest)} follow")
    draft = Draft(file, [Node(name, is_host=name not in switches) for name in names])
    for where, words in rest[:link_count]:
        if len(words) != 5:
            raise InputError(f'{where}: expected a link such as "0 4 100Gbps 0.001ms 0"')
        a, b, rate, delay, error_rate = words
        try:
            edge = Edge(a, b, units.parse_interval(delay), units.parse_capacity(rate), where=where)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        draft.edges.append(edge)
        if amount(error_rate, "the error rate", where):
            draft.note("random loss on links is left out")
    if beyond := len(rest) - link_count:
        draft.note(f"{counted(beyond, 'line')} after the promised links left out, as in ns-3")
    return draft
