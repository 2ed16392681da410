from zoo.tables.labels import levels_of
from zoo.tables.table import as_table


def test_a_label_typed_in_full_width_letters_joins_its_class_with_a_note():
    notes = []
    table = as_table({"group": ["ill", "\uff49\uff4c\uff4c", "well", "ill"]})
    levels, codes = levels_of(table, "group", notes)
    assert (levels, codes.tolist()) == (["ill", "well"], [0, 0, 1, 0])
    assert "as 'ill'" in notes[0]
