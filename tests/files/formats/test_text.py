from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import irsbench as ib
from irsbench.files.formats.text import read_matrix

CLEAN = "1.5+2i,-0.25-1e-3i\n3,4.125i\n"
MATRIX = [[1.5 + 2j, -0.25 - 1e-3j], [3, 4.125j]]


def read(text, encoding="utf-8"):
    Path("a.csv").write_bytes(text.encode(encoding))
    return read_matrix(Path("a.csv"))[0].tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("i", "j"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "Kanäle, run 3, 2026\n\nantenna 1,antenna 2\n" + CLEAN,
        "# made by hand\n (1.5+2j)  (-0.25-1e-3j)\n (3+0j)  (0+4.125j)",
        "   1.5 + 2i   -0.25 - 1e-3i\n   3 + 0i   0 + 4.125i\n",
        '"1.5+2i","-0.25+-1e-3i",\n"3","4.125i",\n',
    ],
)
def test_the_ways_people_save_a_matrix(text, encoding):
    assert read(text, encoding) == MATRIX


@pytest.mark.parametrize("index", [True, False])
def test_pandas_labels_are_not_data(index):
    assert read(pd.DataFrame(MATRIX).to_csv(index=index)) == MATRIX


@pytest.mark.parametrize(
    "text",
    [
        "k,re,im\n0.0,1.5,2\n1.0,3,0.25\n2.0,0.5,1\n",
        "re,im,k\n1.5,2,1\n3,0.25,2\n0.5,1,3\n",
        "Run 3,May\nre,im\nV,V\n1.5,2\n3,0.25\n0.5,1\n",
    ],
)
def test_index_columns_titles_and_units_are_not_data(text):
    assert read(text) == [[1.5 + 2j], [3 + 0.25j], [0.5 + 1j]]


def test_single_columns():
    assert read("0,05\n-1,2345\n") == [[0.05], [-1.2345]]
    assert read("re,im\n1.5,2\n") == [[1.5 + 2j]]


@given(
    st.lists(st.complex_numbers(allow_nan=False, allow_infinity=False), min_size=4, max_size=4),
    st.sampled_from(", \t;"),
)
def test_numpys_own_files_come_back_exactly(values, delimiter):
    matrix = np.reshape(values, (2, 2))
    np.savetxt("a.txt", matrix, delimiter=delimiter)
    assert np.array_equal(read_matrix(Path("a.txt"))[0], matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2\n3,x\n", "line 2, column 2: 'x' is not a number"),
        ("x,2.5\n3,4.5\n", "line 1, column 1"),
        ("1.5,,2\n", "column 2: '' is not a number"),
        ("1.5,2\n3.5\n", "line 2: 1 numbers, but the first row has 2"),
        ("1,5\n2,5\n", "decimal comma"),
        ("(1,2) (3,4)\n", "not a number"),
        ("(0.5)\n0.25\n", "not a number"),
        ("#DIV/0!,2.5\n3,4.5\n", "line 1, column 1"),
        ("n/a\n0.25\n", "line 1, column 1"),
        ('""\n0.25\n', "line 1, column 1"),
        (",a\n0,0.5\n1,0.25\nTotal,0.75\n", "line 4: 'Total' is not a numbered row"),
        ("\n \n", "empty"),
        ("a,b\n", "holds no numbers"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ib.InputError, match=message):
        read(text)
