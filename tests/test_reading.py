"""Tables read as cells: what is accepted, and what must not be."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skcopula import censored
from skcopula._core.cells import Levels
from skcopula._core.tables import Expected, as_numbers, check_training, read_cells, read_table

pytestmark = pytest.mark.filterwarnings("error")

INF = np.inf
GAP = [-INF, INF]
RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {
        "kind": RNG.choice(["fire", "flood", "theft"], 40),
        "loss": RNG.lognormal(7, 1, 40).round(2),
        "days": RNG.integers(1, 9, 40),
    }
)
NUMBERS = CLEAN[["loss"]].assign(rate=RNG.uniform(1, 9, 40).round(2))
CSV = CLEAN.to_csv(index=False)


def one(column, **options):
    return read_cells(pd.DataFrame({"a": column}), **options).cells[0]


def ends(cells):
    return np.c_[cells.low, cells.high].tolist()


def parsed(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("X", "integer"),
    [
        ([[1.0], [np.nan], [3.0]], False),
        ([[1], [None], [3]], True),
        (np.ma.masked_equal([[1], [2], [3]], 2), True),
        (np.ma.masked_equal([[1.0], [2.0], [3.0]], 2), False),
        (pd.DataFrame({"a": [1, pd.NA, 3]}), True),
        (pd.DataFrame({"a": [1, None, 3]}, dtype="Int64"), True),
        (pd.DataFrame({"a": [1, None, 3]}, dtype="Float32"), False),
        (pd.DataFrame({"a": [" 1", " ", "3.0"]}), False),
        (pl.DataFrame({"a": [1, None, 3]}), True),
    ],
)
def test_every_kind_of_gap_is_the_whole_line(X, integer):
    (cells,) = read_cells(X).cells
    assert ends(cells) == [[1, 1], GAP, [3, 3]] and cells.integer == integer and not cells.levels


@pytest.mark.parametrize(
    "trip",
    [lambda X: X, pd.DataFrame.to_numpy, lambda X: parsed(X.to_csv(index=False))],
    ids=["frame", "array", "csv"],
)
def test_intervals_survive(trip):
    X = pd.DataFrame({"a": censored(["<0.5", "2", "", ">7"]), "b": pd.cut([1, 3, 9, 5], [0, 2, 5])})
    a, b = read_cells(trip(X)).cells
    assert ends(a) == [[-INF, 0.5], [2, 2], GAP, [7, INF]]
    above = [np.nextafter(2, 3), 5]
    assert ends(b) == [[np.nextafter(0, 1), 2], above, GAP, above] and not b.levels


def test_open_ends_are_left_out():
    column = pd.arrays.IntervalArray.from_breaks([-INF, 2, 5], closed="left")
    assert ends(one(column)) == [[-INF, np.nextafter(2, 0)], [2, np.nextafter(5, 0)]]
    with pytest.raises(ValueError, match="1 empty intervals"):
        one([pd.Interval(2, 2), 3.0])


@pytest.mark.parametrize(
    ("column", "labels", "ordered"),
    [
        (["b", None, "a"], ("a", "b"), False),
        (["b", "", "a"], ("a", "b"), False),
        ([True, None, False], (False, True), True),
        (pd.array([True, None, False]), (False, True), True),
        (pd.Categorical(["a", None, "z"], ["z", "a", "q"], True), ("z", "a", "q"), True),
        (pd.Categorical([30, None, 10]), (10, 30), False),
        (pd.Categorical(["3+", None, "1"]), ("1", "3+"), False),
        (["2nd", None, "1st"], ("1st", "2nd"), False),
        (["-", None, "+"], ("+", "-"), False),
    ],
)
def test_labels_become_positions(column, labels, ordered):
    cells = one(column)
    assert cells.levels == (labels, ordered) and ends(cells) == [[1, 1], GAP, [0, 0]]


def test_polars_labels():
    order = pl.Series(["hi", None, "lo"], dtype=pl.Enum(["lo", "hi"]))
    table = read_cells(pl.DataFrame({"a": order, "b": ["y", None, "x"], "c": [True, None, False]}))
    assert [c.levels.ordered for c in table.cells] == [True, False, True]
    assert all(ends(cells) == [[1, 1], GAP, [0, 0]] for cells in table.cells)


def test_numbers_stored_as_categories_can_be_had_as_numbers():
    assert ends(as_numbers(one(pd.Categorical([30, None, 10])))) == [[30, 30], GAP, [10, 10]]
    assert one(pd.Categorical(np.arange(99.0))).levels is None
    assert as_numbers(one(["a", "b"])).levels


def test_new_data_take_the_models_labels():
    def coded(column, labels):
        like = Expected("Model", ["a"], 1, [labels and Levels(labels, True)])
        return one(column, like=like).low.tolist()

    assert coded(pd.Categorical(["x", "z"], ["x", "unused", "z"]), ("z", "y", "x")) == [2, 0]
    assert coded([1.0, 0.0], (False, True)) == coded([True, False], None) == [1, 0]
    assert coded([2, 1], ("1", "2", "3+")) == [1, 0]
    assert coded(pd.Categorical([30, 10]), None) == [30, 10]
    with pytest.raises(ValueError, match=r"'a' has the unknown label 'w' in 2 rows.*\['z', 'y'\]"):
        coded(["z", "w", "w"], ("z", "y"))
    with pytest.raises(ValueError, match=r"unknown label 0\.5"):
        coded([0.5], (False, True))
    with pytest.raises(ValueError, match="'z' that are text, where numbers are needed"):
        coded(["z"], None)


def test_declared_labels():
    assert ends(one(["3+", "1"], levels=[Levels(("1", "2", "3+"), True)])) == [[2, 2], [0, 0]]
    rating = censored([20, 20], right=[0, 1])
    assert ends(one(rating, levels=[Levels((10, 20, 30), True)])) == [[1, 1], [1, 2]]


def test_the_input_is_never_shared():
    X, weights = np.ones((3, 1)), np.ones(3)
    (cells,) = read_cells(X, sample_weight=weights).cells
    assert not np.shares_memory(cells.low, X) and not np.shares_memory(cells.weights, weights)
    assert read_cells(X, sample_weight=2).weights.tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 2], "shape"),
        (np.ones((3, 1)), "shape"),
        ([1, -1, 1], "negative.*position 1"),
        ([1, None, INF], "2 values"),
        ([0, 0, 0], "weight is zero"),
        (list("abc"), "numbers"),
        (pd.Series([1, 2, 3], [2, 1, 0]), "another order"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        one([1.0, 2.0, 3.0], sample_weight=weights)


def test_infinity_and_the_strict_reader():
    with pytest.raises(ValueError, match="infinity: column 'a' has 1"):
        one([1, INF])
    assert ends(one([-INF], allow_infinite=True)) == [[-INF, -INF]]
    with pytest.raises(ValueError, match="1 censored values.*AutoCopula"):
        read_table(pd.DataFrame({"a": censored(["<1", "2"])}))
    with pytest.raises(ValueError, match="NaN.*AutoCopula"):
        read_table([[1, 2], [None, 3]])


def test_tables_too_empty_to_fit():
    check_training(read_cells(CLEAN.reindex(range(50))))
    check_training(read_cells(CLEAN[:2], sample_weight=5))
    for X, weights, message in [
        (CLEAN[:1], None, "1 sample"),
        (CLEAN, 1 / 40, "sums to 1.*repeats"),
        (CLEAN.assign(note=None), None, r"every row.*'note' has 40.*dropna\(axis=1"),
        (CLEAN.assign(loss=CLEAN["loss"][:2]), None, "'loss' has 2 values"),
        (CLEAN.assign(loss=CLEAN["loss"][:9]), CLEAN.index > 8, "'loss' has 0 values"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_training(read_cells(X, sample_weight=weights))


@pytest.mark.parametrize(
    ("values", "cure"),
    [
        (["1,5", "2", "2,5"], "decimal=','"),
        (["1.200,5", "3,5"], r"thousands='\.'"),
        (["1 200", "300"], "thousands=' '"),
        (["1", "n/a", "2"], r"na_values=\['n/a'\]"),
        (["-", "-", "-", "2"], r"na_values=\['-'\]"),
        (["<0.5", "<0.5", "<1"], "censored"),
        (["ND", "ND", "ND", "0.7"], "detection limit"),
        (["12%", "15%"], "percent"),
        (["$1,200", "$300"], "currency"),
        (["(1,200)", "300"], "negative"),
        (["\u22121.5", "\u22122"], "negative"),
        (["5 kg", "7 kg"], "unit"),
        (["1", "2", "3+"], r"astype\('category'\)"),
        (["18-24", "25-34"], r"between.*astype\('category'\)"),
        (["2020-01-31", "2020-02-29"], "dates.*index_col"),
        (["3 Jan 2020", "Feb 4, 2020"], "dates"),
        (["1", "2", "oops", "3"], "'oops' among its numbers"),
    ],
)
def test_numbers_in_disguise_are_never_labels(values, cure):
    with pytest.raises(ValueError, match=f"column 'a'.*{cure}"):
        one(values * 10)


HEADER, BODY = CSV.split("\n", 1)
FILES = {
    "semicolons": (CLEAN.to_csv(index=False, sep=";"), r"sep=';'\."),
    "tabs": (CLEAN.to_csv(index=False, sep="\t"), r"sep='\\t'"),
    "spaces": (CLEAN.to_csv(index=False, sep=" "), r"sep=r'\\s\+'"),
    "european": (NUMBERS.to_csv(index=False, sep=";", decimal=","), "sep=';' and decimal=','"),
    "title": ("Claims\n" + CSV, "title.*skiprows=1"),
    "wide title": ("Claims,,\n,,\n" + CSV, "title.*skiprows=2"),
    "units": (f"{HEADER}\n,EUR,d\n{BODY}", r"skiprows=\[1\]"),
    "header twice": (CSV + CSV, r"repeats its header.*skiprows=\[41\]"),
    "footer": (NUMBERS.to_csv(index=False) + "Total,3\n", "skipfooter=1"),
    "saved index": (CLEAN.sample(30, random_state=0).to_csv(), "index_col=0"),
    "ids": (CLEAN.assign(id=[f"c{j}" for j in range(40)]).to_csv(index=False), "index_col='id'"),
}


@pytest.mark.parametrize("fault", FILES)
def test_a_misread_file_is_refused_with_its_cure(fault):
    text, cure = FILES[fault]
    with pytest.raises(ValueError, match=cure):
        read_cells(parsed(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "Fire ,1,1\n", "differ only by case or spaces.*'Fire '"),
        (CSV + "\uff46ire.,1,1\n", "stray marks"),
        (CSV + "?,1,1\n", r"na_values=\['\?'\]"),
        (CSV + "Total,99999,200\n", "skipfooter=1"),
        (BODY, "header=None"),
        (CLEAN.reset_index().to_csv(index=False), "index_col='index'"),
        (NUMBERS.to_csv(index=False).replace(".", ","), "decimal=','"),
    ],
    ids=range(7),
)
def test_a_doubtful_file_is_pointed_out(text, message):
    with pytest.warns(UserWarning, match=message):
        read_cells(parsed(text))


@pytest.mark.parametrize(
    "X",
    [
        CLEAN.assign(year=range(40)),
        CLEAN.set_axis([f"row {j}; first" for j in range(40)]),
        CLEAN[["kind"]].set_axis([f"r{j}" for j in range(40)]),
        CLEAN[["days"]].sample(200, replace=True, random_state=0),
        pd.concat([CLEAN[["days"]]] * 9),
        NUMBERS.set_axis(["0.25", "5"], axis=1),
        NUMBERS.set_axis(["loss; EUR", "a|b"], axis=1).assign(kind=CLEAN["kind"]),
        pd.DataFrame({"smoker": ["smoker", "no"] * 9, "drinker": ["drinker", "no", "no"] * 6}),
        pd.DataFrame({"home town": ["New York", "San Jose"] * 9}),
    ],
)
def test_sound_tables_pass_in_silence(X):
    assert read_cells(X).shape == X.shape[::-1]
