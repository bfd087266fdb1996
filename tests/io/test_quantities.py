import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvinet.errors import PvinetError
from pvinet.io.quantities import parse_tube, parse_weight


@given(st.integers(200, 9999), st.sampled_from(".,"), st.sampled_from(["", " ", "\xa0"]))
def test_every_spelling_of_a_weight(grams, mark, space):
    kilograms = f"{grams / 1000:.3f}".replace(".", mark)
    grouped = f"{grams:,}".replace(",", mark)
    for text in (kilograms, f"{kilograms}{space}kg", f" {kilograms}{space}KG ", f"{grams}{space}g", f"{grouped} g"):
        assert parse_weight(text) == grams / 1000


def test_no_weight_and_tube_sizes():
    assert [parse_weight(text) for text in ("", " ", "NA", "-")] == [None] * 4
    assert [parse_tube(text) for text in ("2,5", "3.0 mm", "")] == [2.5, 3, None]


@pytest.mark.parametrize(
    ("text", "message"),
    [("850", "write '850 g'"), ("1.2 g", "not plausible"), ("-1", "not plausible")]
    + [(text, "not a weight") for text in ("4 lb", "kg", "1-2 kg", "1,2,3", "inf", "1 kg 200 g")],
)
def test_what_is_no_weight(text, message):
    with pytest.raises(PvinetError, match=message):
        parse_weight(text)


@pytest.mark.parametrize("command", [["score"], ["hfov"], ["audit"], ["labels", "rules"], ["batch"], ["monitor"]])
def test_every_command_reads_its_weight_alike(cli, tmp_path, command):
    arguments = [*command, tmp_path / "absent.csv", "--out", tmp_path / "out", "--weight"]
    assert "write '850 g'" in cli(*arguments, "850,0").stderr


def test_a_missing_argument_is_named(cli):
    """Typer before 0.18, with a newer Click, passes None instead."""
    assert "Missing argument" in cli("score").stderr
