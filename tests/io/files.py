"""FCS files built byte by byte from the standard, with none of the package's code."""

import struct

import flowio
import numpy as np

MASS = {"Time": "", "Er170Di": "170Er_CD3", "Gd160Di": "160Gd_CD14", "Ir191Di": "191Ir_DNA1"}
FLOW = {"FSC-A": "", "FITC-A": "CD3", "PE-A": "CD16/56", "APC-A": "CD8"}
SPILLOVER = np.array([[1, 0.25, 0], [0.05, 1, 0.1], [0, 0.02, 1]])
SPILL = "3,FITC-A,PE-A,APC-A," + ",".join(map(str, SPILLOVER.ravel()))


def events(n_events=20, n_channels=4, seed=0):
    return np.random.default_rng(seed).gamma(2, 200, (n_events, n_channels)).astype(np.float32)


def fcs_bytes(values, channels=MASS, keywords=None, *, bits=None, order="little", **faults):
    """Floats, or integers of `bits`. A keyword of None is left out; `raw` text is not escaped."""
    if bits is None:
        data = struct.pack(f"{'<' if order == 'little' else '>'}{values.size}f", *values.ravel())
    else:
        data = b"".join(
            int(value).to_bytes(width // 8, order)
            for row in values
            for value, width in zip(row, bits, strict=True)
        )
    data += faults.get("padding", b"")
    start = 4096
    end = start + len(data) - 1 + faults.get("end_error", 0)
    text = {
        "$BYTEORD": "1,2,3,4" if order == "little" else "4,3,2,1",
        "$DATATYPE": "F" if bits is None else "I",
        "$MODE": "L",
        "$PAR": len(channels),
        "$TOT": len(values),
        "$BEGINDATA": start,
        "$ENDDATA": end,
        "$NEXTDATA": 0,
    }
    for number, (name, label) in enumerate(channels.items(), 1):
        width = bits[number - 1] if bits else 32
        own = {"N": name, "S": label or None, "B": width, "R": 2**width, "E": "0,0"}
        text |= {f"$P{number}{letter}": value for letter, value in own.items()}
    pairs = [pair for pair in (text | (keywords or {})).items() if pair[1] is not None]
    joined = "".join(f"{key}/{str(value).replace('/', '//')}/" for key, value in pairs)
    segment = b"/" + faults.get("raw", b"") + joined.encode()
    offsets = (58, 57 + len(segment), *faults.get("header_data", (start, end)), 0, 0)
    header = b"FCS3.0    " + b"".join(b"%8d" % offset for offset in offsets)
    return (header + segment).ljust(start) + data


def save(path, values=None, channels=MASS, keywords=None, **options):
    values = events(n_channels=len(channels)) if values is None else np.asarray(values)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(fcs_bytes(values, channels, keywords, **options))
    return path


def by_flowio(path):
    """An independent reader's view of a file: itself, and its linear values."""
    file = flowio.FlowData(path)
    return file, file.as_array()
