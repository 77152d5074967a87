"""Export, and import through [beams] table."""

import csv
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from typer import Typer
from typer.testing import CliRunner

from v2ihil.beams import Codebook, design_codebook, export_codebook
from v2ihil.cli.codebook import codebook
from v2ihil.config import Config
from v2ihil.core.errors import InputError

ORDER = [3, 1, 7, 0, 2, 6, 5, 4]
SITE = Config().updated(
    array={"antennas": 8, "rf_chains": 2, "element_order": ORDER}, beams={"design": "dft"}
)
PAIR = Config().updated(array={"antennas": 2, "rf_chains": 1, "phase_bits": 2})
FIXTURES = Path(__file__).parent.parent / "fixtures"


def imported(path, config=SITE):
    return design_codebook(config.updated(beams={"table": path}))


def table(folder, text, config=PAIR, encoding="utf-8"):
    (folder / "lab.csv").write_text(text, encoding)
    return imported(folder / "lab.csv", config)


@pytest.mark.parametrize("order", ["space", "1,2,3,4,5,6,7,0"])
@pytest.mark.parametrize(("name", "degrees"), [("a.npz", False), ("a.csv", False), ("A.CSV", True)])
@pytest.mark.parametrize(
    "array",
    [{"chain_phases_rad": [1, 2]}, {"connection": "sub"}, {"rf_chains": 1, "phase_bits": 12}],
)
def test_export_imports_again(tmp_path, array, name, degrees, order):
    config = SITE.updated(array=array)
    export_codebook(config, tmp_path / name, degrees=degrees, first_index=1, element_order=order)
    designed, read = design_codebook(config), imported(tmp_path / name, config)
    assert read.labels.tolist() == list(range(1, 9))
    np.testing.assert_array_equal(read.codes, designed.codes)
    np.testing.assert_allclose(abs((read.weights.conj() * designed.weights).sum(1)), 1, atol=1e-5)


def test_degrees_in_order_of_space_make_a_ramp(tmp_path):
    config = SITE.updated(array={"rf_chains": 1, "phase_bits": 8})
    export_codebook(config, tmp_path / "a.csv", degrees=True, element_order="space")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header[:9] == ["beam", *(f"deg_{ORDER.index(place)}" for place in range(8))]
    for beam, row in enumerate(np.array(rows, float)):
        np.testing.assert_allclose(np.diff(row[1:9]) % 360, (45 * beam - 157.5) % 360, atol=1.5)


@pytest.mark.parametrize(("name", "load"), [("a.npz", np.load), ("a.mat", scipy.io.loadmat)])
def test_arrays_are_stored_in_the_order_asked_for(tmp_path, name, load):
    book = export_codebook(SITE, tmp_path / name, element_order="reversed")
    stored = dict(load(tmp_path / name))
    assert stored["version"] == 1 and stored["elements"].ravel().tolist() == [*range(8)][::-1]
    np.testing.assert_array_equal(stored["weights"], book.weights[:, ::-1])
    np.testing.assert_array_equal(stored["codes"], book.codes[:, :, ::-1])


def test_header_compiles_and_holds_the_book(tmp_path):
    book = export_codebook(SITE, tmp_path / "book.h", first_index=5, element_order="reversed")
    (tmp_path / "main.c").write_text(r"""
#include "book.h"
#include <stdio.h>
int main(void) {
    for (int q = 0; q < V2I_CODEBOOK_BEAMS; q++)
        for (int n = 0; n < V2I_CODEBOOK_CHAINS; n++)
            for (int k = 0; k < V2I_CODEBOOK_ELEMENTS; k++)
                printf("%d %d %d %d %.9g %.9g\n", v2i_codebook_labels[q], n,
                       v2i_codebook_elements[k], v2i_codebook_codes[q][n][k],
                       v2i_codebook_digital[q][n][0], v2i_codebook_digital[q][n][1]);
}""")
    flags = ["-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
    subprocess.run(["cc", *flags, "main.c"], cwd=tmp_path, check=True)
    printed = np.loadtxt(subprocess.check_output([tmp_path / "a.out"]).splitlines())
    label, chain, element, code = printed[:, :4].astype(int).T
    assert len(code) == 8 * 2 * 8 and element[0] == 7
    np.testing.assert_array_equal(code, book.codes[label - 5, chain, element])
    np.testing.assert_allclose(printed[:, 4:] @ [1, 1j], book.digital[label - 5, chain], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.txt", {}, "names no format"),
        ("a.h", {"degrees": True}, "only CSV"),
        ("a.csv", {"first_index": -1}, "0 to 65528"),
        ("a.csv", {"first_index": 65529}, "0 to 65528"),
        ("a.csv", {"element_order": "1,2,3,4,5,6,7,8"}, "0 to 7 once"),
        ("missing/a.csv", {}, "cannot be written"),
    ],
)
def test_bad_request_is_refused_and_writes_nothing(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        export_codebook(SITE, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_labs_table_is_converted_but_never_overwritten(tmp_path):
    table(tmp_path, "beam,code_0,code_1\n9,0,1\n4,0,2\n")
    config = PAIR.updated(beams={"table": tmp_path / "lab.csv"})
    assert export_codebook(config, tmp_path / "a.h", first_index=1).labels.tolist() == [6, 1]
    with pytest.raises(InputError, match="is an input"):
        export_codebook(config, tmp_path / "lab.csv")


def test_command_exports_and_says_how_to_publish_the_same_indices(tmp_path):
    (tmp_path / "site.toml").write_text('[array]\nantennas = 4\n[beams]\ndesign = "dft"')
    application = Typer()
    application.command()(codebook)
    files = ["--config", str(tmp_path / "site.toml"), "--out", str(tmp_path / "a.npz")]
    result = CliRunner().invoke(application, [*files, "--first-index", "1"])
    assert "4 beams, numbered 1 to 4" in result.stdout and "first_index = 1" in result.stderr
    assert np.load(tmp_path / "a.npz")["weights"].shape == (4, 4)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("beam,code_0,code_1\n7,0,1\n3,2,0\n", "utf-8"),
        ("Beams; lab 3;\n\nDeg 2;Index;Deg 1;note\n89,5;7;0;a\n\n360,0;3;-180;b\n", "utf-16"),
        ("beam\tchain\tcode_1\tcode_2\n7\t1\t0\t1\n3\t1\t2.0\t0\n", "utf-8-sig"),
    ],
)
def test_labs_table_keeps_its_own_indices(tmp_path, text, encoding):
    book = table(tmp_path, text, encoding=encoding)
    assert book.labels.tolist() == [7, 3]
    np.testing.assert_allclose(book.weights * np.sqrt(2), [[1, 1j], [-1, 1]], atol=1e-6)


def test_table_of_bare_phases_is_numbered_by_row_and_feeds_every_chain(tmp_path):
    array = {"rf_chains": 2, "connection": "sub", "chain_phases_rad": [0, 1]}
    config = PAIR.updated(array=array, beams={"first_index": 1})
    book = table(tmp_path, "code_0,code_1\n0,1\n2,3\n", config)
    assert book.labels.tolist() == [1, 2]
    np.testing.assert_allclose(book.weights * np.sqrt(2), [[1, 1j], [-1, -1j]], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n1,2\n", "no header.*code_1 or deg_1"),
        ("code_0,code_1,deg_1\n0,0,0\n", "row 1.*either"),
        ("code_0,code_1,code_2\n0,0,0\n", "Set antennas = 3"),
        ("id,code_0,code_1\n5,0,0\n", "column 'id' but none named beam"),
        ("code_0,code_1\n0,90\n", "row 2, column code_1.*degrees"),
        ("code_0,code_1\n0,0.5\n", "row 2, column code_1.*whole"),
        ("deg_0,deg_1\n0,nan\n", "row 2, column deg_1"),
        ("beam,code_0,code_1\n-1,0,0\n", "row 2, column beam"),
        ("beam,code_0,code_1\n1,0,0\n1,0,1\n", "row 3.*repeats beam 1 of row 2"),
        ("code_0,code_1,phase_bits\n0,0,6\n", "phase_bits = 2"),
        ("code_0,code_1,version\n0,0,2\n", "newer v2ihil"),
        ("beam,chain,code_0,code_1\n0,0,0,0\n0,1,0,0\n", "rf_chains = 1"),
        ("beam,chain,digital_re,digital_im,code_0,code_1\n0,0,0,0,0,0\n", "sum to nothing"),
        pytest.param("code_0,code_1\n" + "0,1\n" * 4097, "row 4098.*limit", id="long"),
    ],
)
def test_faulty_table_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"lab\.csv.*{message}"):
        table(tmp_path, text)


@pytest.mark.parametrize("name", ["a.csv", "a.npz"])
@pytest.mark.parametrize("array", [{"rf_chains": 4}, {"phase_bits": 5}, {"connection": "sub"}])
def test_table_of_another_array_is_refused_by_the_setting(tmp_path, name, array):
    export_codebook(SITE, tmp_path / name)
    with pytest.raises(InputError, match=next(iter(array))):
        imported(tmp_path / name, SITE.updated(array=array))


def test_stored_book_follows_new_chain_phases(tmp_path):
    book = export_codebook(SITE, tmp_path / "a.npz")
    read = imported(tmp_path / "a.npz", SITE.updated(array={"chain_phases_rad": [0, np.pi / 2]}))
    np.testing.assert_allclose(read.digital, book.digital * [1, 1j], atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version is 2"),
        ({"phase_bits": 1}, "do not fit"),
        ({"labels": np.zeros(8, int)}, "labels must differ"),
        ({"elements": np.zeros(8, int)}, "each element once"),
        ({"weights": np.full((8, 8), np.nan)}, "finite"),
        ({"digital": np.array([None])}, "damaged"),
    ],
)
def test_altered_book_is_refused_with_the_cause(tmp_path, change, message):
    np.savez(tmp_path / "a.npz", **design_codebook(SITE).arrays() | change)
    with pytest.raises(InputError, match=message):
        Codebook.load(tmp_path / "a.npz")


def test_damaged_book_is_refused_or_reads_the_same():
    whole, rng = design_codebook(SITE).to_bytes(), np.random.default_rng(0)
    for at in rng.integers(0, len(whole), 80):
        try:
            book = Codebook.from_bytes(whole[:at] + rng.bytes(1) + whole[at + 1 :], "a.npz")
        except InputError as error:
            assert str(error).startswith("a.npz")
        else:
            assert book.to_bytes() == whole


@pytest.mark.parametrize("name", ["codebook-v1.npz", "codebook-v1.csv"])
def test_files_of_version_1_still_read(name):
    """Four DFT beams for two sub-connected chains, stored with their elements reversed."""
    array = {"antennas": 4, "rf_chains": 2, "connection": "sub"}
    book = imported(FIXTURES / name, Config().updated(array=array))
    steering = np.exp(1j * np.pi / 4 * np.outer([-3, -1, 1, 3], range(4))) / 2
    assert book.labels.tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(abs((steering.conj() * book.weights).sum(axis=1)), 1, atol=1e-5)
