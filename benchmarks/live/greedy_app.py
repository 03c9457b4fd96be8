"""An app that is hard to live beside. It takes every packet that no rule matches.

For each it searches all paths between all switches, as some routing apps do, without yielding.
A frame whose text says `hold N` makes it compute for N seconds instead.
"""

from __future__ import annotations

import re
from itertools import permutations
from time import monotonic
from typing import Any, ClassVar

import networkx as nx
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

_GRAPH = nx.grid_2d_graph(3, 4)


class Greedy(app_manager.RyuApp):
    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def take_all(self, ev: Any) -> None:
        actions = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
        steps = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
        ev.msg.datapath.send_msg(parser.OFPFlowMod(ev.msg.datapath, priority=0, instructions=steps))

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def search(self, ev: Any) -> None:
        if order := re.search(rb"hold (\d+)", ev.msg.data):
            until = monotonic() + int(order[1])
            while monotonic() < until:
                pass
            return
        paths = sum(
            1 for ends in permutations(_GRAPH, 2) for _ in nx.all_simple_paths(_GRAPH, *ends)
        )
        self.logger.info("greedy: %d paths for port %d", paths, ev.msg.match["in_port"])
