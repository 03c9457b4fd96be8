"""An app that floods every frame that it is handed."""

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser


class Flood(RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _on_packet_in(self, event):
        message, actions = event.msg, [parser.OFPActionOutput(ofp.OFPP_FLOOD)]
        datapath, in_port = message.datapath, message.match["in_port"]
        out = parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, in_port, actions, message.data)
        datapath.send_msg(out)
        print("flooded")
