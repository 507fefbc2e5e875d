"""The five AAMI classes of beats, and which of them a class of any other name belongs to.

Episodes and heart-rate variability are worked out from these, whatever a model calls its classes.
"""

import re
from collections.abc import Collection, Mapping

from ecg_torch.errors import EcgTorchError

AAMI_CLASSES = {  # with their WFDB symbols
    "N": ("N", "L", "R", "e", "j", "B"),
    "S": ("A", "a", "J", "S", "n"),
    "V": ("V", "E", "r"),
    "F": ("F",),
    "Q": ("/", "f", "Q", "?"),
}
AAMI_OF_SYMBOL = {symbol: name for name, symbols in AAMI_CLASSES.items() for symbol in symbols}
NO_AAMI = "?"  # of a class that belongs to none
_COMMON_NAMES = {
    "N": "normal, norm, nor, nml, sinus, normal sinus, sr, nsr, ns, regular, conducted, lbbb, "
    "rbbb, bbb, lbb, rbb, bundle branch block, left bundle branch block, right bundle branch "
    "block, junctional escape, nodal escape, atrial escape",
    "S": "pac, apc, apb, pab, aes, sv, sve, sveb, sves, svpb, svpc, spb, psvc, psc, pjc, atrial, "
    "supraventricular, junctional, nodal, aberrant, aberrated atrial, svt",
    "V": "pvc, vpc, vpb, pvb, ve, veb, ves, ventricular, ventricular escape, idioventricular, vt",
    "F": "fusion, fus, ventricular fusion",
    "Q": "paced, pace, pacing, pacemaker, paced fusion, ventricular paced",
}
_AAMI_OF_NAME = {name: key for key, names in _COMMON_NAMES.items() for name in names.split(", ")}
_FILLERS = r"beats?|complex(es)?|contractions?|premature|ectopics?|ectopy|extrasystoles?|rhythm"


def aami_of(classes: Collection[str], given: Mapping[str, str] | None = None) -> dict[str, str]:
    """Each class's AAMI class: the `given` one, that of a common name or symbol, or `NO_AAMI`.

    Examples:
        >>> aami_of(["Sinus", "PVCs", "premature atrial beat", "L", "odd"])
        {'Sinus': 'N', 'PVCs': 'V', 'premature atrial beat': 'S', 'L': 'N', 'odd': '?'}
    """
    given = given or {}
    for name, meaning in given.items():
        if meaning not in (*AAMI_CLASSES, NO_AAMI):
            raise EcgTorchError(
                f"{name!r} cannot belong to the AAMI class {meaning!r}. Choose from: "
                f"{', '.join(AAMI_CLASSES)}."
            )
    # WFDB tells n from N, but who writes no capital at all means N.
    is_lower = not any(name.isupper() for name in classes if len(name) == 1)
    return {name: given.get(name) or _usual_meaning(name, is_lower) for name in classes}


def wfdb_symbol(label: str, aami: str) -> str:
    """The label itself if WFDB means the same by it, and otherwise the symbol of its AAMI class."""
    return label if AAMI_OF_SYMBOL.get(label) == aami else "Q" if aami == NO_AAMI else aami


def _usual_meaning(name: str, is_lower: bool) -> str:
    if len(name) == 1:
        return AAMI_OF_SYMBOL.get(name.upper() if is_lower else name, NO_AAMI)
    words = [word for word in re.split(r"[\W_]+", name.lower()) if not re.fullmatch(_FILLERS, word)]
    core = " ".join(filter(None, words)).replace("supra v", "suprav")
    return _AAMI_OF_NAME.get(core) or _AAMI_OF_NAME.get(core.removesuffix("s"), NO_AAMI)
