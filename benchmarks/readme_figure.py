"""Draw the README's figure: ``python -m benchmarks.readme_figure [FOLDER OF KRIEG'S FILES]``."""

import io
import sys
from pathlib import Path

from matplotlib import pyplot as plt
from PIL import Image

import scanpy_cremid as scc

PATH = Path(__file__).parents[1] / "docs" / "_static" / "krieg.png"
HEIGHT = 900  # pixels, at which the smallest type can still be read


def rendered() -> Image.Image:
    figure, buffer = plt.gcf(), io.BytesIO()
    figure.savefig(buffer, dpi=HEIGHT / figure.get_figheight())
    return Image.open(buffer)


def main(folder: Path) -> None:
    adata = scc.io.read_fcs(folder, samples=folder / "Metadata.csv", cofactor=5)
    scc.tl.cremid(adata, "sample", batch="batch", mask_var="is_marker")
    scc.tl.cremid_compare(adata, "group", reference="NR")
    scc.pl.cremid_overview(adata, show=False)
    left = rendered()
    scc.pl.cremid_comparison(adata, show=False)
    right = rendered()

    both = Image.new("RGB", (left.width + right.width, HEIGHT), "white")
    both.paste(left)
    both.paste(right, (left.width, 0))
    # A palette makes the file a third of the size.
    both.quantize(200, Image.Quantize.MAXCOVERAGE, kmeans=1).save(PATH, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else scc.datasets.krieg_files())
