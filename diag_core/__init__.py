"""Ring planning, rules and searches: no Ryu, sockets, clock or sleep."""
