"""The OpenFlow side: connections, the rules on each switch, and the domain that they make up."""
