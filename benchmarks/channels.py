"""What each of the ensemble's ways with many channels adds: its figures with that one left out."""

from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

from . import corpus
from .accuracy import ESTIMATORS, measured
from .common import each, parser, print_table
from .measures import means

WITHOUT = {
    "nothing": {},
    "joint": {"multivariate._JOINT_LENGTHS": ()},
    "relation": {"multivariate._MOST_LEFT": 1e-300},
    "states": {"channel_types._STATE_WEIGHT": 1.0, "channel_types._CONSTANT_MARGIN": 1e12},
    "lasting": {"series._ORDINARY": 1e12},
}


def measured_without(part: str, case: corpus.Case) -> dict[str, object]:
    with ExitStack() as patches:
        for name, value in WITHOUT[part].items():
            patches.enter_context(patch(f"skpalmad._ensemble.{name}", value))
        return measured(ESTIMATORS["ensemble"], case)


def main() -> None:
    cases = list(corpus.many_channels(parser(__doc__).parse_args().data))
    for part in WITHOUT:
        results = each(measured_without, product([part], cases))
        print_table([f"without {part}", "result"], means(results))


if __name__ == "__main__":
    main()
