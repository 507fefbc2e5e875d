"""What is known about each public database before any of it is on disk."""

from dataclasses import dataclass

from ecg_torch.data.ecg.standards import DS1, DS2, PACED


@dataclass(frozen=True)
class Database:
    """A PhysioNet database under the Open Data Commons Attribution License 1.0.

    `version` is the folder with `SHA256SUMS.txt`. Of the files below its `subfolder`, those whose
    path matches the regular expression `files` are needed. `annotator` is the extension of the
    beat annotations.
    """

    title: str
    authors: str
    version: str
    files: str
    fs: float
    subfolder: str = ""
    annotator: str | None = None
    leads: tuple[str, ...] = ()
    records: tuple[str, ...] = ()

    @property
    def credit(self) -> str:
        return f"{self.title} ({self.authors}), from PhysioNet under ODC-By 1.0"


_WFDB_FILES = r"\w+\.(hea|dat|atr)"
_TWELVE_LEADS = ("I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6")

DATABASES = {
    "mitdb": Database(
        "MIT-BIH Arrhythmia Database",
        "Moody, Mark",
        "mitdb/1.0.0",
        _WFDB_FILES,
        360,
        annotator="atr",
        leads=("MLII", "V1"),
        records=tuple(sorted(DS1 + DS2 + PACED)),
    ),
    "svdb": Database(
        "MIT-BIH Supraventricular Arrhythmia Database",
        "Greenwald",
        "svdb/1.0.0",
        _WFDB_FILES,
        128,
        annotator="atr",
        leads=("ECG1", "ECG2"),
        records=tuple(map(str, (*range(800, 813), *range(820, 830), *range(840, 895)))),
    ),
    "nstdb": Database(
        "MIT-BIH Noise Stress Test Database",
        "Moody, Muldrow, Mark",
        "nstdb/1.0.0",
        r"11[89]e\w\w\.(hea|dat|atr)",
        360,
        annotator="atr",
        leads=("MLII", "V1"),
        records=tuple(
            f"{source}e{snr}"
            for source in (118, 119)
            for snr in ("00", "06", "12", "18", "24", "_6")
        ),
    ),
    "ludb": Database(
        "Lobachevsky University Electrocardiography Database",
        "Kalyakulina et al.",
        "ludb/1.0.1",
        r"\d+\.(hea|dat|ii)",
        500,
        subfolder="data/",
        annotator="ii",
        leads=tuple(lead.lower() for lead in _TWELVE_LEADS),
        records=tuple(map(str, range(1, 201))),
    ),
    "incartdb": Database(
        "St Petersburg INCART 12-lead Arrhythmia Database",
        "St Petersburg Institute of Cardiological Technics",
        "incartdb/1.0.0",
        _WFDB_FILES,
        257,
        annotator="atr",
        leads=_TWELVE_LEADS,
        records=tuple(f"I{number:02}" for number in range(1, 76)),
    ),
    "cinc2013": Database(
        "PhysioNet/Computing in Cardiology Challenge 2013, set A",
        "Silva et al.",
        "challenge-2013/1.0.0",
        r"a\d\d\.(hea|dat|fqrs)",
        1000,
        subfolder="set-a/",
        records=tuple(f"a{number:02}" for number in range(1, 76)),
    ),
    "adfecgdb": Database(
        "Abdominal and Direct Fetal ECG Database",
        "Jezewski et al.",
        "adfecgdb/1.0.0",
        r"r\d\d\.edf(\.qrs)?",
        1000,
        records=("r01", "r04", "r07", "r08", "r10"),
    ),
    "circor": Database(
        "CirCor DigiScope Phonocardiogram Dataset",
        "Oliveira et al.",
        "circor-heart-sound/1.0.3",
        r"training_data\.csv|training_data/\w+\.(hea|wav|tsv)",
        4000,
    ),
}
