"""Print the topology file whose dpids and ports match a Mininet network."""

import argparse
import json
import sys

from diag_core.errors import InputError
from mininet_topos.networks import NETWORKS, resolve


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m mininet_topos", description=__doc__)
    parser.add_argument(
        "network", help=f"a file or one of {', '.join(NETWORKS)}, with sizes as in grid,3,4"
    )
    try:
        topology = resolve(parser.parse_args(argv).network)
    except InputError as error:
        parser.error(str(error))
    for warning in topology.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(json.dumps(topology.to_json(), indent=2))


if __name__ == "__main__":
    main()
