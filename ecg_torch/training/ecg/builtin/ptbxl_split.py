"""Which records of PTB-XL are fitted, and which are set aside for scores."""

from collections import defaultdict
from dataclasses import replace

from ecg_torch.data.ecg.ptbxl import LAST_TRAINING_FOLD, PTBXL, Entry, read_ptbxl
from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.data.ecg.verdicts import ptbxl_verdict
from ecg_torch.data.record_set import RecordSet
from ecg_torch.training.synthesis.record_labels import topic_of

_MOST_OF_A_TOPIC = 1200  # more of the plain ones would cost time, and seldom be drawn


def fitted_part(database: RecordSet) -> RecordSet:
    """Of PTB-XL, the training folds' rare records and some of the rest. Of any other, all."""
    if database.name != PTBXL or database.folder is None:
        return database
    table, by_topic = read_ptbxl(database.folder), defaultdict(list)
    for name in database.records:
        if (entry := table[name]).fold <= LAST_TRAINING_FOLD and not _is_disputed(entry):
            by_topic[topic_of(ptbxl_verdict(entry), entry.statements)].append(name)
    # Evenly spread, since the records are in order of time, and recorders changed.
    kept = {
        names[at * len(names) // count]
        for names in by_topic.values()
        for count in [min(len(names), _MOST_OF_A_TOPIC)]
        for at in range(count)
    }
    return replace(database, records=tuple(name for name in database.records if name in kept))


def set_aside(database: RecordSet) -> RecordSet:
    """PTB-XL's folds 9 and 10. No record of any other database."""
    if database.name != PTBXL or database.folder is None:
        return replace(database, records=())
    table = read_ptbxl(database.folder)
    return database.without(x for x in database.records if table[x].fold <= LAST_TRAINING_FOLD)


def as_reported(database: RecordSet, record: AnnotatedRecord) -> AnnotatedRecord:
    """For training alone. Many reports say "fibrillation/flutter" and are coded as AF; with both
    statements, such a record does not teach which of the two it is."""
    if not record.statements or database.folder is None or record.verdict != "af":
        return record
    may_be_flutter = "flutter" in read_ptbxl(database.folder)[record.name].reported
    return replace(record, statements=(*record.statements, *["AFLT"] * may_be_flutter))


def _is_disputed(entry: Entry) -> bool:
    """Whether the report names a rhythm that the codes lack, or no device where they have one."""
    verdict = ptbxl_verdict(entry)
    if verdict == "paced":
        return "wandering" in entry.reported
    return verdict in ("normal", "other") and bool(entry.reported - {"wandering"})
