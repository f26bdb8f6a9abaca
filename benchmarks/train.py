"""Train both of the ensemble's models from nothing, and write them into the package.

It needs the `train` extra. Train again after any change to a detector or a feature.
"""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .common import parser, print_table
from .train_batch import BatchTrainer
from .train_stream import StreamTrainer

# Each source is left out once. They are grouped so that every part is about as large, and sources
# that share an origin or a subject stay together.
FOLDS = [
    "NAB Exathlon SVDB TAO Stock finance service_metrics m4_hourly bearings rki_outbreaks calit2",
    "WSD MSL SMAP SED airport_weather beijing_air m3_monthly page_views nezha_cpu jumpstarter",
    "YAHOO SMD OPPORTUNITY LTDB MGAB cloud bikes road_traffic official_monthly physiology"
    " logan_river oddwater bgp_events",
    "IOPS TODS NEK Daphnet UCR house_sensors power_systems solar tsdl pv_faults oil_wells_3w",
]
TRAINERS = {"batch": BatchTrainer, "stream": StreamTrainer}
_SHIPPED_SEED = 0


def left_out(trainer: Any, seed: int, without: Iterable[str] = (), *, is_quick: bool) -> list[Any]:
    """Measure each source by a model that was trained without its whole fold."""
    results = []
    for fold in map(str.split, FOLDS):
        results += trainer.results(trainer.fit(fold, seed, without), fold, is_quick=is_quick)
    return results


def print_columns(trainer: Any, columns: dict[str, list[Any]]) -> None:
    tables = [list(trainer.table(results)) for results in columns.values()]
    rows = ([row[0][0], *(value for _, value in row)] for row in zip(*tables, strict=True))
    print_table(["", *columns], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=TRAINERS, help="one of the two models")
    arguments.add_argument("--cache", type=Path, help="a folder that keeps the features")
    arguments.add_argument(
        "--validate", type=int, metavar="SEEDS", help="write nothing, and leave out each source"
    )
    arguments.add_argument(
        "--without", nargs="+", help="likewise, as ablations, such as: nothing noise,stuck"
    )
    options = arguments.parse_args()
    with TemporaryDirectory() as scratch:
        for name in [options.only] if options.only else TRAINERS:
            (cache := (options.cache or Path(scratch)) / name).mkdir(parents=True, exist_ok=True)
            trainer = TRAINERS[name](options.data, cache)
            if options.validate:
                seeds = range(options.validate)
                print_columns(
                    trainer, {f"seed {s}": left_out(trainer, s, is_quick=False) for s in seeds}
                )
            for words in options.without or ():
                results = left_out(trainer, _SHIPPED_SEED, words.split(","), is_quick=True)
                print_columns(trainer, {f"without {words}": results})
            if not options.validate and not options.without:
                trainer.write(trainer.fit((), _SHIPPED_SEED))


if __name__ == "__main__":
    main()
