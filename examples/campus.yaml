# Two core switches joined by parallel links, two dual-homed buildings and a lab on a single link.
version: 1
links:
  - {src: {dpid: 0x10, port: 1}, dst: {dpid: 0x11, port: 1}}
  - {src: {dpid: 0x10, port: 2}, dst: {dpid: 0x11, port: 2}}
  - {src: {dpid: 0x10, port: 3}, dst: {dpid: 0x20, port: 49}}
  - {src: {dpid: 0x11, port: 3}, dst: {dpid: 0x20, port: 50}}
  - {src: {dpid: 0x10, port: 4}, dst: {dpid: 0x21, port: 49}}
  - {src: {dpid: 0x11, port: 4}, dst: {dpid: 0x21, port: 50}}
  - {src: {dpid: 0x21, port: 48}, dst: {dpid: 0x30, port: 24}}
switches:
  - {dpid: 0x10, name: core-west, x: 0, y: 2}
  - {dpid: 0x11, name: core-east, x: 6, y: 2}
  - {dpid: 0x20, name: library, x: 3, y: 4}
  - {dpid: 0x21, name: science, x: 3, y: 0}
  - {dpid: 0x30, name: lab, x: 7, y: -1}
