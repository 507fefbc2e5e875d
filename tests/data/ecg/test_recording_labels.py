import pytest

from ecg_torch import EcgTorchError
from ecg_torch.data.ecg.recording_labels import list_labelled
from ecg_torch.io.named_leads import Told


def listed(folder, table, columns=(), rename=None):
    for name in ("7.csv", "b.csv", "c.csv"):
        (folder / name).write_text("1\n2\n")
    (folder / "labels.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    return list_labelled("folder", folder, None, columns, Told(), rename)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("file,label\n7.csv,MI\nb,mi\nc,None", ["MI", "MI", "None"]),
        ("Record;Diagnosis\r\n007;1.0\r\nB;0\r\nc;1\r\n".encode("utf-16"), ["1", "0", "1"]),
        ("file,label\n7,AF;MI\nb,MI\nc,", ["AF+MI", "MI", ""]),
        ("file,label\n7,AF\nb,\nc,AF", ["AF", "", "AF"]),
        ("file,label\n7,AF\n7,MI\nb,MI\nc,AF", ["AF+MI", "MI", "AF"]),
        ('file,label\n7,"AF, MI"\nb,MI\nc,AF', ["AF+MI", "MI", "AF"]),
        ("file,label\n7,\"['AF', 'MI']\"\nb,[]\nc,['AF']", ["AF+MI", "", "AF"]),
        (
            'file,label\n7,"Block, type 1"\nb,"Block, type 2"\nc,',
            ["Block, type 1", "Block, type 2"],
        ),
    ],
)
def test_tables_as_people_write_them(tmp_path, table, expected):
    assert ["+".join(x.labels) for x in listed(tmp_path, table).records.values()] == expected


def test_columns_of_yes_and_no_with_files_that_are_named_for_their_patients(tmp_path):
    listing = listed(tmp_path, "patient_id,AF,MI,age\n7,1,1,50\nb,0,yes,61\nc,0,0,70", ["AF", "MI"])
    assert [x.labels for x in listing.records.values()] == [("AF", "MI"), ("MI",), ()]
    assert listing.patients["b"] == "folder/b"


def test_a_guessed_column_and_empty_cells_that_count_are_told_of(tmp_path):
    notes = listed(tmp_path, "file,group\n7,AF;MI\nb,\nc,MI").notes
    assert "from the column group" in notes[0]
    assert "b had an empty cell" in notes[1]


def test_labels_are_merged_and_dropped_and_what_takes_no_part_is_named(tmp_path):
    listing = listed(tmp_path, "file,label\n7,2\nb,1\nc,unsure", rename={2: 1, "unsure": None})
    assert [x.labels for x in listing.records.values()] == [("1",), ("1",)]
    assert "c.csv had no label" in listing.notes[0]


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        ("file,outcome\n7,a", (), "no column label; its header has file, outcome.*data.columns"),
        ("file,label\n7,a\nd,b", (), "In row 3 of .*, the file 'd' is not a recording"),
        ("file,label\n7,a\n,b", (), "No file is named in row 3"),
        ("file,a,b\n7,0,1\nb,,1", "ab", "In row 3 of .*, a is ''. Write 1 or 0"),
        ("file,a,b\n7,1,2", "ab", "In row 2 of .*, b is '2'. Write 1 or 0"),
        ("file,time_s,label\n7,1,N\n7,2,N\n7,3,V", (), "labels beats"),
        ("file,label,patient\n7,a,x\n7,b,y", (), "Give each file one patient"),
    ],
)
def test_a_fault_is_named_with_its_row(tmp_path, table, columns, message):
    with pytest.raises(EcgTorchError, match=message):
        listed(tmp_path, table, columns)
