import codecs
import marshal
import re
import tracemalloc
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dense import random_terms
from hypothesis import given, settings
from hypothesis import strategies as st

import liouv
from liouv import Operator, fermion_operator, io, lattice, models, read_operator, write_operator
from liouv.errors import FileWarning
from liouv.io import arrays
from liouv.io import text as text_module

CLEAN = Operator({"X0 X1": 0.25, "Z1": -0.001})
FORMATS = ["text", "csv", "tsv", "json", "openfermion"]
SPELLINGS = [
    "0.25 X0 X1\n-0.001 Z1\n",
    "# a comment, with; marks\n\n  0.25   x 0  x_1  # more\n\u22121.0D-3\tz1",
    "(0.25+0j) X1 X0\n-0.0005 Z1\n-.5e-3 Z1\n",
    "+ 0.25*X0*X1\n-1E-3 * Z_{1} I0\n",
    "0,25 X0X1\n-0,001 Z1\n",
    "coefficient term\n0.25 X0 X1\n-0.001 Z1\n",
    "0.25\tX0\tX1\n-0.001\tZ1\n",
    "term,coefficient\nX0 X1,0.25\nZ1,-0.001\n",
    " Coefficient , TERM \n\n0.25, x0 x1\n,\n-0.001,z1,,\n",
    'id,"term",note,coefficient\n1,"X0 X1","a, b\nand ""c""",0.25\n2,Z1,,-0.001\n',
    "sep=;\nTerm;Coefficient\nX0 X1;0,25\nZ1;-1,0E-03\n",
    'term,coefficient\nX0 X1,"0,25"\nZ1,"-0,001"\n',
    "site,term,coefficient\n0,X0 X1,0.25\n1,Z1,-0.001\n",
    '"term"\t"coefficient"\n"X0 X1"\t"0.25"\n"Z1"\t"-0.001"\n',
    "X0 X1\t0.25\nZ1\t-0.001\n",
    "i,term,coefficient,unit\n0,X0 X1,0.25,MHz\n1,Z1,-0.001,MHz\n",
    "Koeffizient;Größe\n0,25;X0 X1\n-0,001;Z1\n",
    "n,term,re,im\n0,X0 X1,0.25,0\n1,Z1,-0.001,0\n",
    '{"X0 X1": 0.25, "z 1": -0.0005,\n "Z1": "(-0.0005+0j)"}',
    "QubitOperator:\n(0.25+0j) [X0 X1] +\n-0.001 [Z1]",
    "0.25 [X0 X1] + -1e-3 [z1]\n",
    "X0 X1 0.25\nZ1   -0.001  # field\n",
    "term coefficient\nX 0 X 1: 0,25\nZ1 = (-0,001+0j)\n",
    "Term,Coefficient (meV)\nX0 X1,0.25\nZ1,-0.001\n",
    ",0\nX0 X1,0.25\nZ1,-0.001\n",
    "```csv\n,0,\nX(0) @ X(1),0.25,\nZ(1),-0.001,\n```\n",
    "X(0) @ X(1);0,25\nZ(1);-0,001\n",
    "0 * I([" + "10, " * 99 + "0]) + 0.25 * X(0) @ X(1) - 0.001 * Z(1)",
    ",0,1\n0,X0 X1,0.25\n1,Z1,-0.001\n",
    "0,1\nX0 X1,0.25\nZ1,-0.001\n",
    "0.25 * (X(0) @ X(1)) + -0.001 * Z(1)",
    "(\n    (0.25+0j) * (X(0) @ X(1))\n  + -1e-03 * (Z(1) @ I([0, 1]))\n)",
    "0.25 * PauliX(wires=[0]) @ PauliX(wires=[1])\n0.001j * X(1) @ Y(1) + I() - I",
    "  (-0.001) [Z1]\n+ ((0.25+0j)) [X0 X1]\n+ (0.0) [I0]\n",
]


def saved(folder, content, name="h.dat"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "table",
    [
        'pauli,qubits,coeff\nXY,"[3, 4]",0.25\nZ,[7],-1\nI,[],2\n',
        "op;i;j;coefficient\nXY;3;4;0,25\nZ;7;;-1\nII;0;1;2\n",
        "site 1,site 2,term,value\n4.0,3.0,yx,0.25\n7,8,ZI,-1\n,,I,2\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_sites_in_columns_of_their_own(table, tmp_path):
    (path := tmp_path / "h.csv").write_text(table)
    for order in (None, "right-to-left"):
        assert read_operator(path, order=order).to_dict() == {"X3 Y4": 0.25, "Z7": -1, "I": 2}


def test_sites_in_columns_must_fit_their_term(tmp_path):
    with pytest.raises(ValueError, match=r"line 2: .* needs 2 sites"):
        read_operator(saved(tmp_path, "term,sites,coefficient\nXX,3,1\n"))
    with pytest.raises(ValueError, match=r"line 3: .* is not on the sites '7'"):
        read_operator(saved(tmp_path, "term,site,coefficient\nZ3,3,1\nZ0,7,1"))


def read_couplings(path, **keywords):
    return arrays.read_couplings(path, lattice.hypercubic(3, False), **keywords)


TABLES = [
    (read_operator, {"term": ["X0 X1", "Z0"], "coefficient": [0.25, 1.5]}),
    (io.read_fields, {"site": [1, 0], "field": [0.25, 1.5]}),
    (io.read_edges, {"source": [0, 1], "target": [1, 2], "weight": [0.25, 1.5]}),
    (io.read_edges, {"source": [0, 1], "target": [1, 2]}),
    (io.read_coordinates, {"x": [0.5, 2.0], "y": [0.25, 1.5]}),
    (read_couplings, {"coupling": [0.25, 1.5]}),
    (read_couplings, {"source": [0, 1], "target": [1, 2], "coupling": [0.25, 1.5]}),
]
EXTRAS = {"Sign": [-1, 1], "unit": ["kHz", "MHz"], "sample": [0, 1], "scale (%)": [5, 5]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mark", [",", ";", "\t"])
@pytest.mark.parametrize("reader, columns", TABLES)
def test_a_column_is_used_or_refused_or_named(reader, columns, mark, tmp_path):
    def read(more, **keywords):
        pd.DataFrame(columns | more).to_csv(tmp_path / "t", sep=mark, index=mark == ";")
        found = reader(tmp_path / "t", **keywords)
        return repr(found), repr(getattr(found, "weights", None))

    clean = read({})
    for name, cells in EXTRAS.items():
        with pytest.raises(ValueError, match=f"'{name.split()[0].lower()}' could change H"):
            read({name: cells})
        assert read({name: cells}, ignore_columns=name) == clean
    assert read(EXTRAS, ignore_columns=["sign", "UNIT", "sample", "scale"]) == clean
    assert read({"note": ["a", "a"], "unit": ["MHz"] * 2, "sample": [3, 3], "e": ["", ""]}) == clean


def test_a_column_with_no_heading_is_named_by_its_place(tmp_path):
    path = saved(tmp_path, "0.25\tX0 X1\tbond\n-0.001\tZ1\tfield\n")
    with pytest.raises(ValueError, match="column 3 could change H"):
        read_operator(path)
    assert read_operator(path, ignore_columns=[3]) == CLEAN


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", SPELLINGS)
def test_every_spelling_gives_the_clean_operator(content, tmp_path):
    variants = [
        (content.encode(), None),
        (codecs.BOM_UTF8 + content.replace("\n", "\r\n").encode(), "cp1251"),
        (content.replace("\n", "\r").encode("utf-16"), None),
        (content.encode("utf-16-be"), "utf-16-be"),
        (content.encode("utf-32"), "utf-32"),
        (content.replace("\u2212", "\u2013").encode("cp1252"), "cp1252"),
        (content.replace("\u2212", "-").encode("cp1252"), None),
    ]
    for data, encoding in variants:
        assert read_operator(saved(tmp_path, data), encoding=encoding) == CLEAN


@pytest.mark.parametrize("reader", [read_operator, io.read_fields])
def test_a_minus_sign_in_another_encoding_is_not_lost(reader, tmp_path):
    text = "\u20130.5,Z0\n1.5,Z1\n" if reader is read_operator else "\u20130.5\n1.5\n"
    with pytest.raises(ValueError, match=r"line 1: .*--encoding"):
        reader(saved(tmp_path, text.encode("cp1252")))


def test_a_title_is_reported(tmp_path):
    path = saved(tmp_path, "Chain of 2 sites, run B;;\n\nterm;coefficient\nX0 X1;0,25\nZ1;-0,001")
    with pytest.warns(FileWarning, match="line 1: 'Chain of 2 sites, run B' was read as a title"):
        assert read_operator(path) == CLEAN


def test_openfermion_s_fermion_text(tmp_path):
    path = saved(tmp_path, "0.5 [1^ 0] +\n0.5 [0^ 1] +\n2 []")
    assert read_operator(path) == fermion_operator({"1^ 0": 0.5, "0^ 1": 0.5, "": 2})


@pytest.mark.parametrize(
    "content, where, cause",
    [
        ("", "", "no terms"),
        ("1 Z0\n\n0.5 Q1", ", line 3", "'Q1' is not a term"),
        ("1 Z0\n0.5", ", line 2", "term is missing"),
        ("1 Z0\nZ1", ", line 2", "not a coefficient and then a term"),
        ("1 Z0\n1 X2 Y2", ", line 2", "site 2 appears twice"),
        ("1 Z0\n1 A0 B1", ", line 2", "cannot be mixed"),
        ("1 Z0\nnan Z1", ", line 2", "not a finite number"),
        ("1e999 Z0", ", line 1", "beyond the range"),
        ("1e-999 Z0", ", line 1", "beyond the range"),
        ("1_0 Z0", ", line 1", "not a finite number"),
        ("1 Z" + "9" * 30, ", line 1", "site number from 0 to"),
        ("term,coefficient\nZ0,(1.7)", ", line 2", "negative number"),
        ("1,250 Z0", ", line 1", "decimals or thousands"),
        ("term;coefficient\nZ0;1.250\nZ1;0,5", ", line 3", "line 2 has a decimal point"),
        ("term,coefficient\nZ0,1\nZ1,0,5", ", line 3", "more than the 2 columns"),
        ("term,coefficient\nZ0,oops\nZ1,1", ", line 2", "not a finite number"),
        ("coefficient,term\n1,Z0\n#REF!,Z1", ", line 3", "not a finite number"),
        ("term,coefficient\nZ0,1\nZ1", ", line 3", "number is missing"),
        ("Z0,1,2", ", line 1", "2 cells could be the coefficient"),
        ("term,coeff,coef\nZ0,1,2", ", line 1", "could each be"),
        ('term,coefficient,note\nZ0,1,"a\nZ1,2,b', ", line 2", "never closes"),
        ('{"Z0": 1,\n"Z1": true}', ", line 2", "must be a number"),
        ('{"Z0": 1,\n\n"Z1 X1": 2}', ", line 3", "twice"),
        ('{"Z0": NaN}', ", line 1", "not a finite number"),
        ('{"Z0": 1,\n', ", line 2", "not valid JSON"),
        ('{"Z0":' + "[" * 10**5, ", line 1", "nest deeper"),
        ("1 [Z0] +\n2 [Z1] +", ", line 2", "cut short"),
        ("1 [Z0] +\n__import__('os') [Z1]", ", line 2", "not a finite number"),
        ("IXZY 0.5\nZIII 2", ", line 1", "dense label does not say"),
        ("XXI,nan\nZII,2", ", line 1", "no cells could be the coefficient"),
        ("0.5 IXZY", ", line 1", "dense label does not say"),
        ('{"Z0": 1,\n"XX": 1}', ", line 2", "dense label does not say"),
        ("X0 X1 - 0.5", ", line 1", "nor a term and then its coefficient"),
        ("0.5 * X(0) +\n2 * Z('a')", ", line 2", "is no site number"),
        ("(\n 0.5 * X(0)\n + 2 * Z(1)\n", ", line 3", "cut short"),
        ("0.5 * X(0) 2 * Z(1)", ", line 1", "expected + or *"),
        ("X(0) + H(1)", ", line 1", "'H(1)' is not part of a sum"),
        ("X(0) * " + "(" * 50, ", line 1", "nest deeper"),
        (marshal.dumps(("QubitOperator", {(): compile("1", "", "eval")})), "", "plain_text=True"),
        (marshal.dumps(("QubitOperator", {((0, "Z"),): 1j}))[:-3], "", "damaged"),
        (marshal.dumps(("BosonOperator", {((0, 1),): 1j})), "", "only qubit and fermion"),
        ("# liouv operator, format 2\n1 Z0", ", line 1", "upgrade"),
        ("1 Z0\n" + " " * 2 * 10**6, ", line 2", "longer than the limit"),
        ("term,re (MHz),im (kHz)\nZ0,1,2", ", line 1", "differ in unit"),
        ("term,coefficient" + ",a" * 999 + "\nZ0,1" * 2000, ", line 2", "far more cells"),
        (b"QISKIT\x0d\x02\x00", "", "qiskit.qpy.load"),
        ('{\n  "cirq_type": "Circuit"}', "", "cirq.read_json"),
        (b"\x89HDF\r\n\x1a\n\x00", "", "HamLib"),
        (b"\x80\x04\x95\x00\x01pickled data", ", line 1", "not text"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_errors_name_the_file_the_line_and_the_cause(content, where, cause, tmp_path):
    with pytest.raises(ValueError) as caught:
        read_operator(saved(tmp_path, content))
    assert f"h.dat{where}: " in str(caught.value) and cause in str(caught.value)


def test_an_oversized_file_is_refused(tmp_path):
    with open(tmp_path / "huge.txt", "wb") as stream:
        stream.truncate(text_module.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="larger than the limit"):
        read_operator(tmp_path / "huge.txt")


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(FORMATS))
@settings(max_examples=60)
def test_round_trips_lose_nothing(tmp_path_factory, seed, fermionic, format):
    rng = np.random.default_rng(seed)
    labels = ["I", *random_terms(rng, 3, 12, fermionic=fermionic, even=False, most=3)]
    labels.append("A1000000000" if fermionic else "Y1000000000")
    sizes = 10.0 ** rng.integers(-30, 30, len(labels)) * rng.normal(size=len(labels))
    operator = Operator(
        zip(labels, sizes * rng.choice([1, 1j, 0.3 - 2j], len(labels)), strict=True)
    )
    path = tmp_path_factory.getbasetemp() / "round_trip"
    write_operator(operator, path, format)
    assert read_operator(path).to_dict() == operator.to_dict()
    if format == "csv":
        cells = path.read_text().replace("\n", ",").split(",")
        assert all(np.isfinite(float(cell)) for cell in cells if cell.startswith(tuple("=+-@")))


@pytest.mark.parametrize(
    "reader", [read_operator, io.read_fields, io.read_edges, io.read_coordinates]
)
def test_mutated_files_give_only_clear_errors(reader, tmp_path):
    np.save(tmp_path / "a.npy", np.array([[0, 1], [1, 2]]))
    numeric = [b"site,field\n0,0.5\n1,2\n", b"0 1\n1 2\n", (tmp_path / "a.npy").read_bytes()]
    numeric += [b",0,1\n0,0.5,1\n1,2,3\n", b"# x [nm] y\n0 1\n", b"0 1 {'w': 2}\n1 2 {}\n"]
    binary = marshal.dumps(("QubitOperator", {((0, "Z"), (1, "Z")): 1j, (): 2j}))
    seeds = [binary, *map(str.encode, SPELLINGS)] if reader is read_operator else numeric
    rng, alphabet = np.random.default_rng(0), list(b'\n\t "#(),.;:[]{}^+-0159eXAIj_\\\xff\x00')
    refused = 0
    for _ in range(400):
        data = bytearray(seeds[rng.integers(len(seeds))])
        for position in rng.integers(len(data), size=rng.integers(1, 4)):
            inserted = rng.choice(alphabet, rng.integers(3)).tolist()
            data[position : position + rng.integers(4)] = inserted
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                reader(saved(tmp_path, bytes(data)))
        except ValueError as error:
            assert str(error).startswith(str(tmp_path / "h.dat")), data
            refused += 1
    assert 50 < refused < 400


@pytest.mark.filterwarnings("ignore::liouv.errors.FileWarning")
@pytest.mark.parametrize(
    "reader, contents, expected",
    [
        (
            io.read_fields,
            [
                "0.5\n-1\n2.25\n",
                "0.5, -1, 2.25",
                "0.5 -1 2.25 # in a row",
                "h\n0,5\n\u22121\n2,25",
                "Fields of run 7\nSite;Note;Field\n2;;2,25\n0;a;0,5\n1;b;-1",
                "0 0.5\n1 -1\n2 2.25",
                "0,0.5\n1,-1\n2,2.25",
            ],
            [0.5, -1, 2.25],
        ),
        (
            io.read_edges,
            ["0 1\n1 7", "from,to\n0,1\n1,7", "name;target;source\na;1;0\nb;7;1", "0.0e0\t1\n1\t7"],
            [[0, 1], [1, 7]],
        ),
        (
            io.read_coordinates,
            [
                "0.5 1\n2 3",
                "y,x,site,note\n3,2,1,a\n1,0.5,0,b",
                "0,5;1\n2;3",
                "0.5,1,\n2,3,",
                ",0,1,\n0,0.5,1,\n1,2,3,",
                "0,5\t1\n2\t3",
            ],
            [[0.5, 1], [2, 3]],
        ),
    ],
)
def test_arrays(reader, contents, expected, tmp_path):
    for content in contents:
        assert reader(saved(tmp_path, content.encode("utf-16"))).tolist() == expected, content
    np.save(tmp_path / "a.npy", expected)
    assert reader(tmp_path / "a.npy").tolist() == expected
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="no whole .npy array of real numbers"):
        reader(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "reader, content, cause",
    [
        (io.read_fields, "0,5\n1,25\n2,5", "line 1: the comma may mark decimals"),
        (io.read_fields, "site,field\n1,0.5\n2,0.5", "line 3: site 2 is repeated or too large"),
        (io.read_fields, "0.5\noops\n1", "line 2: 'oops' is not a finite number"),
        (io.read_fields, "0.5x\n1\n2", "line 1: '0.5x' is not a finite number"),
        (io.read_edges, "0 1 0.5 2", "line 1: an edge is two sites"),
        (io.read_edges, "0,4,5\n1,5,7", "line 1: an edge is two sites"),
        (io.read_edges, "0 1 {}\n1 2 {'weight': os.f()}", "line 2: .* is not an edge"),
        (io.read_edges, "(0, 0) (1, 0) {}", "convert_node_labels_to_integers"),
        (io.read_coordinates, "x [nm],y [um]\n0.5,1\n2,3", "differ in unit: nm, um"),
        (io.read_fields, "0 0 1.5\n0 1 2.5", "several columns need a header"),
        (io.read_edges, "0 1\n2 2", "line 2: the edge joins a site to itself"),
        (io.read_edges, "0 1\n1 2.5", "line 2: '2.5' is not a site number"),
        (io.read_coordinates, "site,x\nno.,m\n0,1.5\n1,2", "line 2: this row, below the header"),
        (io.read_coordinates, "y x\nm m\n0.5 1\n1 2", "line 2: this row, below the header"),
        (io.read_coordinates, "0 5\n1 7", "line 1: the first column may be the site or x"),
        (io.read_coordinates, "0.0 0.5 1\n1.0 2 3", "may be the site or x"),
        (io.read_coordinates, "x,height\n0.5,1\n2,3", "'height' could change H"),
        (io.read_fields, ",h\n9,0.5\n2,1.5", "site 9 is repeated or too large"),
        (io.read_coordinates, "p,q,sample\n0.5,1,0\n2,3,1", "'sample' could change H"),
        (io.read_fields, "site,hx,hz\n0,1.5,2.5\n1,0.5,1", "'hx' could change H"),
        (io.read_fields, "x,field\n0.5,1\n0.25,2", "neither a box of cells"),
        (io.read_edges, "source,target,Jz\n0,1,0.5", "'jz' .* call it 'weight'"),
        (io.read_edges, "source,target,weight\n0,1,", "line 2: the number is missing"),
        (io.read_edges, "0 1 {'weight': 0.5, 'phase': 2}", "attribute 'phase' could change H"),
        (io.read_edges, '{"coupling_map": [[0, 1]], "J": [0.5]}', "key 'J' could change H"),
        (io.read_edges, "0,1,2\n1,2,0.5\n2,0,1.5", "or the header that pandas writes"),
        (io.read_edges, "3 2\n0 1\n1 2", "may be an edge, or count"),
    ],
)
def test_bad_arrays(reader, content, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        reader(saved(tmp_path, content))


@pytest.mark.parametrize(
    "content",
    ["IXZ 0.5\nYII 2", "0.5 * ixz\n+ 2 * yii", "pauli,coeff\nIXZ,0.5\nYII,2", "IXZ;0,5\nYII;2"]
    + ['{"IXZ": 0.5, "YII": 2}'],
)
def test_dense_labels_follow_the_order_that_is_named(content, tmp_path):
    path = saved(tmp_path, content)
    assert read_operator(path, order="left-to-right").to_dict() == {"X1 Z2": 0.5, "Y0": 2}
    assert read_operator(path, order="right-to-left").to_dict() == {"Z0 X1": 0.5, "Y2": 2}
    with pytest.raises(ValueError, match="has 4 letters, and the first had 3"):
        read_operator(saved(tmp_path, re.sub("(?i)YII", "YIII", content)), order="left-to-right")


@pytest.mark.parametrize("version", [2, 4])
def test_openfermion_s_binary_save(version, tmp_path):
    qubits = {((0, "X"), (2**40, "Y")): 0.5 - 1j, (): 2 + 0j, ((0, "X"),): 1e-12 + 0j}
    path = saved(tmp_path, marshal.dumps(("QubitOperator", qubits), version))
    assert read_operator(path).to_dict() == {f"X0 Y{2**40}": 0.5 - 1j, "I": 2, "X0": 1e-12}
    path = saved(tmp_path, marshal.dumps(("FermionOperator", {((1, 1), (0, 0)): 2j}), version))
    assert read_operator(path) == fermion_operator({"1^ 0": 2j})


def test_a_printed_product_of_sums_is_multiplied_out(tmp_path):
    path = saved(tmp_path, "(0.5 * (X(0) + Y(1))) @ (Z(0) - 2 * X(1) + (1+2j) * Y(1))")
    left, right = Operator({"X0": 0.5, "Y1": 0.5}), Operator({"Z0": 1, "X1": -2, "Y1": 1 + 2j})
    assert read_operator(path) == left @ right


def test_a_suffix_picks_the_format_or_is_refused(tmp_path):
    starts = {"h": "#", "h.TXT": "#", "h_W2.5": "#", "h.csv": "term,", "h.json": "{", "h.data": "Q"}
    for name, start in starts.items():
        write_operator(CLEAN, tmp_path / name)
        assert (tmp_path / name).read_text().startswith(start)
    for name in ("h.h5", "h.npy", "h.xlsx", "h.csv.gz", "h2.5.pkl"):
        with pytest.raises(ValueError, match="has no format"):
            write_operator(CLEAN, tmp_path / name)
        assert not (tmp_path / name).exists()
    with pytest.warns(FileWarning, match="suffix says csv"):
        write_operator(CLEAN, tmp_path / "h.csv", "json")


def test_a_named_encoding(tmp_path):
    path = saved(tmp_path, "\u22120.5\u3000Z1 # 場".encode("shift_jis"))
    assert read_operator(path, encoding="shift_jis").to_dict() == {"Z1": -0.5}
    with pytest.raises(ValueError, match="is no encoding"):
        read_operator(path, encoding="hex")


PLACES = np.array([[0.5, 0.25], [1.5, 0.75], [2.0, 1.0], [-1.0, 3.5]])
NUMBERED = np.column_stack([np.arange(4), PLACES])
SHUFFLE = [2, 0, 3, 1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mark", [",", "\t", " ", ";"])
def test_tables_as_pandas_and_numpy_write_them(mark, tmp_path):
    path, named = tmp_path / "table", pd.DataFrame(PLACES, columns=["x", "y"])
    twice = named.reset_index(names="Unnamed: 0").iloc[:, int(mark == " ") :]
    for frame in (pd.DataFrame(PLACES), named, named.iloc[SHUFFLE], named[["y", "x"]], twice):
        frame.to_csv(path, sep=mark)
        assert np.array_equal(io.read_coordinates(path), PLACES)
    for series in (pd.Series(PLACES[:, 0]), named.x.rename("h").iloc[SHUFFLE]):
        series.to_csv(path, sep=mark)
        assert np.array_equal(io.read_fields(path), PLACES[:, 0])
    for names in (["site", "x", "y"], ["site", "x [nm]", "y (nm)"], ["Node", "pos_x", "y_nm"]):
        for comments in ("# ", ""):
            np.savetxt(path, NUMBERED[SHUFFLE], "%.18e", mark, "\n", mark.join(names), "", comments)
            assert np.array_equal(io.read_coordinates(path), PLACES)
    np.savetxt(path, NUMBERED[SHUFFLE], delimiter=mark, header="site x field/meV")
    assert np.array_equal(io.read_fields(path), PLACES[:, 1])
    # Without its index, only the number of sites tells pandas's header from data.
    ring = lattice.hypercubic(4)
    pd.DataFrame(PLACES).to_csv(path, sep=mark, index=False)
    assert np.array_equal(io.read_coordinates(path, ring), PLACES)
    pd.Series(PLACES[:, 0]).to_csv(path, sep=mark, index=False)
    assert np.array_equal(io.read_fields(path, ring), PLACES[:, 0])


@pytest.mark.parametrize(
    "reader, content, doubt, shape",
    [
        (io.read_coordinates, "0,1\n0.5,1.0\n2.0,3.0", "header that pandas writes", (2, 2)),
        (io.read_fields, "0\n0.5\n2.0", "if it is a header", (3,)),
        (io.read_edges, "0 1 5\n1 2 3", "could be an index", (2, 2)),
    ],
)
def test_a_doubtful_reading_is_reported(reader, content, doubt, shape, tmp_path):
    with pytest.warns(FileWarning, match=doubt):
        assert reader(saved(tmp_path, content)).shape == shape


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(4, 3), (3, 2), (3, 3)])
def test_fields_in_the_shape_of_the_lattice(shape, tmp_path):
    path, box = tmp_path / "fields.npy", lattice.hypercubic(shape)
    grid = np.random.default_rng(0).normal(size=shape)
    long = pd.DataFrame([(*at, grid[at]) for at in np.ndindex(shape)], columns=["x", "y", "h"])
    writers = [
        lambda: np.save(path, grid),
        lambda: np.savetxt(path, grid),
        lambda: np.savetxt(path, grid, delimiter=","),
        lambda: pd.DataFrame(grid).to_csv(path),
        lambda: long.to_csv(path),
        lambda: long.sample(frac=1, random_state=0).to_csv(path, index=False),
    ]
    for write in writers:
        write()
        for fields in (io.read_fields(path), io.read_fields(path, box)):
            assert np.array_equal(
                models.ising(box, fields=fields, coupling=1).fields, grid.T.ravel()
            )


@pytest.mark.filterwarnings("error")
def test_edges_as_networkx_and_pandas_write_them(tmp_path):
    path, source = tmp_path / "edges", nx.Graph([(3, 1), (1, 7), (7, 0), (0, 3)])
    bare = nx.Graph(source)
    for weight, edge in zip((0.5, np.float64(-2.25), 3, 1e-3), source.edges, strict=True):
        source.edges[edge].update(weight=weight, colour="#f00")
    triples = list(source.edges(data="weight"))
    writers = [
        lambda graph: nx.write_edgelist(graph, path),
        lambda graph: nx.write_edgelist(graph, path, delimiter=","),
        lambda graph: nx.write_weighted_edgelist(graph, path),
        lambda graph: nx.to_pandas_edgelist(graph).to_csv(path),
        lambda graph: pd.DataFrame(triples if graph is source else list(bare.edges)).to_csv(path),
    ]
    for write in writers:
        write(bare)
        assert io.read_edges(path).tolist() == list(map(list, bare.edges))
        assert lattice.graph(io.read_edges(path)).weights is None
        write(source)
        built = lattice.graph(io.read_edges(path))
        assert list(zip(*built.bonds.T, built.weights, strict=True)) == triples
    np.savetxt(path, triples, header="i j J")
    assert io.read_edges(path).weights.tolist() == [weight for *_, weight in triples]
    with pytest.raises(ValueError, match="lost the weights"):
        lattice.graph(io.read_edges(path) + 1)
    nx.write_adjlist(bare, path)
    assert io.read_edges(path).tolist() == list(map(list, bare.edges))


@pytest.mark.parametrize(
    "content",
    [
        '[["X1 Z2", 0.5], [-1, "Y0"]]',
        '[\n [{"1": "X", "2": "Z"}, 0.5],\n [{"0": "Y"}, "-1"]]',
        "0.5 1 X 2 Z\n-1 0 Y\n",
        "X1 Z2\n(0.5+0j)\n\nY0\n-1\n",
        "IXZ\n0.5\nYII\n-1\n",
    ],
)
def test_what_public_repositories_hold(content, tmp_path):
    (path := tmp_path / "h").write_text(content)
    assert read_operator(path, order="left-to-right").to_dict() == {"X1 Z2": 0.5, "Y0": -1}


@pytest.mark.parametrize(
    "content, cause",
    [
        ('[["X1", 0.5], ["X1", 0.5, 2]]', "item 2 of the list: this is no pair"),
        ('[["X1", 0.5], [{"a": "X"}, 2]]', "item 2"),
        ('[["X1", 0.5], ["Q1", 2]]', "item 2"),
        ("X1\n0.5\nX2\nX3\n1\n", "line 3: 'X2' is not followed"),
        (" &FCI NORB=2,\n &END\n0.5 1 1 1 1\n", "FCIDUMP"),
    ],
)
def test_their_faults_are_named(content, cause, tmp_path):
    (path := tmp_path / "h").write_text(content)
    with pytest.raises(ValueError, match=cause):
        read_operator(path)


@pytest.mark.filterwarnings("ignore:.*keys were not read")
def test_edges_in_json_or_after_their_count(tmp_path):
    path = tmp_path / "edges"
    for content in (
        "[[0, 1], [1, 2]]",
        '{"n": 3, "coupling_map": [[0, 1], [1, 2]]}',
        "2\n0 1\n1 2",
        "2 # edges\n0 1\n1 2 #a",
        "3 2 # counts\n0 1 0.5 # a b\n1 2 0.6",
    ):
        path.write_text(content)
        assert io.read_edges(path).tolist() == [[0, 1], [1, 2]]
    for content, cause in {
        "3\n0 1\n1 2": "counts 3 edges",
        '[[0, "a"]]': "two site numbers",
    }.items():
        path.write_text(content)
        with pytest.raises(ValueError, match=cause):
            io.read_edges(path)


@pytest.mark.parametrize("head", ["", "5\n", "4 5\n", "4 3\n", "i j J\n"])
def test_rows_from_a_site_to_itself_are_its_field(tmp_path, command, head):
    path = tmp_path / "instance.txt"
    path.write_text(head + "1 2 0.5\n2 2 -3.5\n2 3 1.5\n3 4 1.25\n4 4 2.5\n")
    couplings, fields = {(1, 2): 0.5, (2, 3): 1.5, (3, 4): 1.25}, [0, -3.5, 0, 2.5]
    bare = liouv.lattice.graph(list(couplings))
    right = liouv.models.heisenberg(bare, fields=fields, coupling=couplings)
    graph = liouv.lattice.graph(io.read_edges(path))
    assert liouv.models.heisenberg(graph, coupling="weight") == right
    assert liouv.models.heisenberg(graph, fields="weight", coupling="weight") == right
    assert io.read_fields(path, graph).tolist() == fields
    with pytest.warns(FileWarning, match="3 rows hold couplings"):
        assert io.read_fields(path, bare).tolist() == io.read_fields(path).tolist() == fields
    with pytest.warns(liouv.errors.FallbackWarning, match="hold fields, which are not used"):
        liouv.models.heisenberg(graph, 3, seed=1, coupling="weight")
    assert liouv.lattice.graph(io.read_edges(path), weights=False).fields is None
    command("find heisenberg --edges instance.txt --coupling weight --max-basis 9 --out r.h5")
    assert liouv.load(tmp_path / "r.h5").hamiltonian == right


def test_a_site_has_one_field():
    with pytest.raises(ValueError, match="several edges join site 1 to itself"):
        liouv.lattice.graph([(0, 1, 1), (1, 1, 2), (1, 1, 3)])


def test_a_first_line_that_can_only_count(tmp_path):
    assert len(io.read_edges(saved(tmp_path, "4 6\n0 1\n0 2\n0 3\n1 2\n1 3\n2 3"))) == 6


def test_fields_beside_the_places_of_a_graph(tmp_path):
    path = saved(tmp_path, "x,y,field\n0.5,0,3\n0,1.5,-1\n2,2,4\n")
    path_graph = lattice.graph([(0, 1), (1, 2)], io.read_coordinates(path))
    assert io.read_fields(path, path_graph).tolist() == [3, -1, 4]
    # The cells of a 2x3 box are not those of a 3x2 lattice.
    rows = "".join(f"{x},{y},1.5\n" for y in range(3) for x in range(2))
    fields = io.read_fields(saved(tmp_path, "x,y,h\n" + rows), lattice.hypercubic((3, 2)))
    with pytest.raises(ValueError, match=r"not one of shape \(2, 3\)"):
        models.heisenberg((3, 2), fields=fields)


def test_a_small_file_takes_little_memory(tmp_path):
    path = saved(tmp_path, "0.25 X0 X1\n")
    tracemalloc.start()
    text_module.read_bytes(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
