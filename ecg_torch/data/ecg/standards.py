"""The standard split of MIT-BIH by patient (de Chazal, 2004)."""


def _names(*numbers: int) -> tuple[str, ...]:
    return tuple(map(str, numbers))


# fmt: off
DS1 = _names(101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122,
             124, 201, 203, 205, 207, 208, 209, 215, 220, 223, 230)
DS2 = _names(100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210,
             212, 213, 214, 219, 221, 222, 228, 231, 232, 233, 234)
# fmt: on
PACED = _names(102, 104, 107, 217)
