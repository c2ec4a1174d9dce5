"""Download the public files, and build the data sets that the benchmarks read."""

import argparse
from pathlib import Path

import scanpy as sc

from .sets import BUILDERS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sources", description=__doc__)
    parser.add_argument("data", type=Path, help="folder for the h5ad files")
    parser.add_argument("sets", nargs="*", help=f"default: all, which are {', '.join(BUILDERS)}")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sets if name not in BUILDERS]:
        parser.error(f"unknown data sets {unknown}; choose from {list(BUILDERS)}")
    arguments.data.mkdir(parents=True, exist_ok=True)
    sc.settings.datasetdir = arguments.data / "downloads"
    for name in arguments.sets or BUILDERS:
        path = arguments.data / f"{name}.h5ad"
        if path.exists():
            print(f"{path} is there already")
            continue
        adata, partial = BUILDERS[name](), path.with_suffix(".partial")
        adata.write_h5ad(partial)
        partial.replace(path)
        print(f"{path}: {adata.n_obs:,} cells by {adata.n_vars}")


if __name__ == "__main__":
    main()
