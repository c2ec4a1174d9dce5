"""Read FCS files with their sample and panel sheets, and write them again."""

from ._read import read_fcs
from ._write import write_fcs

__all__ = ["read_fcs", "write_fcs"]
