"""From an instrument's channel names and labels to markers, and which channels hold one."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace

from ._channels import Channel

_ELEMENTS = (
    "As|Se|Br|Kr|Rb|Sr|Y|Zr|Nb|Mo|Ru|Rh|Pd|Ag|Cd|In|Sn|Sb|Te|I|Xe|Cs|Ba|La|Ce|Pr|Nd|Pm|Sm|Eu|Gd|Tb|"
    "Dy|Ho|Er|Tm|Yb|Lu|Hf|Ta|W|Re|Os|Ir|Pt|Au|Hg|Tl|Pb|Bi|BCKG|Ar"
)
_MASS = r"(?:[7-9]\d|1\d\d|20\d)"
# Letter case tells cadmium's Cd112 from the antigen CD112.
_ISOTOPE = re.compile(
    rf"(?<![A-Za-z\d])(?:({_MASS})((?i:{_ELEMENTS}))|\(?({_ELEMENTS})({_MASS})\)?)"
    r"(?:D[id])?(?![A-Za-z\d])"
)
# DNA, viability, beads, barcodes and contaminants, for files that label nothing.
_SERVICE_ISOTOPE = re.compile(r"(ir|pd|rh|xe|i|ba|cs|pb|ar|bckg)\d+|pt19[45]|ce140")
_COMPENSATED = re.compile(r"(?:FJ)?Comp-(.+)|<(.+)>", re.IGNORECASE)
_PULSE = re.compile(r"[-_ ]([AHW])$")
# The next two are searched in a name's words, in lower case and joined by spaces.
_NOT_A_STAIN = re.compile(
    r"^(time|hdr|cremid|cluster|umap|t ?sne)(\d| |$)"
    r"|^(center|offset|(fsc )?width|residual|amplitude|doublet|bead ?dist|sample ?id)$"
    r"|^(event|cell|file|pulse) ?(length|count|number|num|no|id|width)?$"
    r"|^(bc separation|mahalanobis) dist$|^(fs|ss)(\d+)?( |$)|^light ?loss"
    r"|(^| )(\d+|[bvry]|uv)?(fsc|ssc|bsc)\d*[ahw]?( |$)|(forward|side) scatter"
)
_NOT_AN_ANTIBODY = re.compile(
    r"(^| )(live|dead|livedead|l ?d|viab[a-z]*|cisplatin|cispt|zombie[a-z]*|ghost|vivid|fv[sd]\d*"
    r"|7 ?aad|dapi|hoechst\d*|sytox|draq\d|propidium|intercalator|iridium"
    r"|beads?|eq\d?|eqbeads?|bc ?\d+|mcb ?\d*|barcod[a-z]*\d*)( |$)"
    r"|^(dna ?\d*( ir\d*)?|ir|pi|bc|aqua|af|autofluorescence)( [ahw])?$"
)
_NO_LABEL = {"na", "nan", "none", "blank", "empty", "unused", "background", "bckg"}


@dataclass(frozen=True)
class Feature:
    name: str
    is_named: bool  # by a marker, rather than by its channel
    is_stain: bool  # fluorescence or a metal, which a cofactor suits, unlike time or scatter
    is_marker: bool


def spelling(name: str) -> str:
    """What stays the same between ``HLA-DR``, ``HLA_DR`` and ``hladr``."""
    return _words(name).replace(" ", "") or name.strip()


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def isotope(name: str) -> str:
    """``gd160`` for ``Gd160Di``, ``160Gd`` or ``CD14(Gd160)Dd``; nothing if there is none."""
    found = _ISOTOPE.search(name)
    return f"{found[2] or found[3]}{found[1] or found[4]}".lower() if found else ""


def detector(name: str) -> str:
    """A channel's name without the mark that FlowJo gives it on compensating."""
    found = _COMPENSATED.fullmatch(name)
    return found[1] or found[2] if found else name


def without_isotope(label: str, channel: str = "") -> str:
    """Only the channel's own metal may be written ``Cd115``, which is also a mouse's CD115."""
    for found in _ISOTOPE.finditer(label):
        if found[1] or isotope(found[0]) == isotope(channel):
            rest = label[: found.start()].rstrip("_- (") + " " + label[found.end() :].lstrip("_- )")
            return rest.strip()
    return label


def is_antibody(name: str) -> bool:
    return not (_NOT_A_STAIN.search(_words(name)) or _NOT_AN_ANTIBODY.search(_words(name)))


def describe(channels: list[Channel]) -> list[Feature]:
    """Each channel's feature, by what the file itself says. Names may repeat."""
    features = [_describe(channel) for channel in channels]
    # Where a file labels its stains, a channel without a label has no antibody.
    if any(feature.is_marker and feature.is_named for feature in features):
        features = [replace(each, is_marker=each.is_marker and each.is_named) for each in features]
    pairs = list(zip(channels, features, strict=True))
    markers = {channel.name for channel, feature in pairs if feature.is_marker}
    superseded = {detector(name) for name in markers if detector(name) != name}
    superseded |= _second_measures(markers)
    return [
        replace(feature, is_marker=False) if channel.name in superseded else feature
        for channel, feature in pairs
    ]


def _describe(channel: Channel) -> Feature:
    label = without_isotope(channel.label, channel.name)
    for name in (channel.name, label):
        if _NOT_A_STAIN.search(_words(name)):
            return Feature(name, is_named=False, is_stain=False, is_marker=False)
    name = detector(channel.name)
    if not _words(label) or spelling(detector(label)) in {*_NO_LABEL, spelling(name)}:
        is_marker = is_antibody(name) and not _SERVICE_ISOTOPE.fullmatch(isotope(name))
        return Feature(name, is_named=False, is_stain=True, is_marker=is_marker)
    return Feature(label, is_named=True, is_stain=True, is_marker=is_antibody(label))


def _second_measures(markers: set[str]) -> set[str]:
    """Pulse widths, and heights beside areas; or areas, if the instrument mainly takes heights."""
    measures = {name: found[1] for name in markers if (found := _PULSE.search(name))}
    times = Counter(measures.values())
    main = "H" if times["H"] > times["A"] else "A"
    return {
        name
        for name, measure in measures.items()
        if measure == "W" or (measure != main and name[:-1] + main in markers)
    }


def distinct(features: list[Feature], channels: list[Channel]) -> list[Feature]:
    """Add the channel to names that repeat, except where just one of them is a marker."""
    repeats = Counter(spelling(feature.name) for feature in features)
    markers = Counter(spelling(feature.name) for feature in features if feature.is_marker)
    taken: set[str] = set()
    renamed = []
    for feature, channel in zip(features, channels, strict=True):
        name, key = feature.name, spelling(feature.name)
        if repeats[key] > 1 and not (feature.is_marker and markers[key] == 1):
            name = f"{name}_{channel.name}"
        stem, number = name, 1
        while spelling(name) in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(spelling(name))
        renamed.append(replace(feature, name=name))
    return renamed
