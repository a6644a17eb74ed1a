"""Initial fields from other programs: reading them, checking them, and keeping to them."""

import gc
import hashlib
import itertools
import os
import shutil
import sys
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from support import assert_identical, draw, execute, mpirun, need, write_parameters

import mpifvd
from mpifvd.inputs import initial_file
from mpifvd.parameters.values import Lattice
from mpifvd.study.jobs import Jobs
from mpifvd.study.prepare import prepare

LINE = {"lattice.length": 16, "lattice.sites": 32, "initial.nbar": 6, "evolution.duration": 4}
PLANE = LINE | {"lattice.length": [12, 8], "lattice.sites": [24, 16]}
FILE = {"initial.file": "start"}
SQUARE = np.array([draw(Lattice((16.0,), (32,)), index, nbar=6) for index in range(32)])
PSI = SQUARE[:7]


def drawn(settings, count=8):
    simulation = Jobs(prepare(settings).plan).simulation(0)
    return np.array([simulation.initial_field(index) for index in range(count)])


def study(settings=LINE):
    with warnings.catch_warnings(action="ignore", category=mpifvd.StudyWarning):
        return prepare(settings | FILE)


def assert_read_as(expected, settings=LINE):
    """The ranks get these fields, and the digest is that of their little-endian doubles."""
    found = study(settings)
    simulation = Jobs(found.plan).simulation(0)
    assert found.plan.jobs == len(expected)
    for index in [*range(len(expected)), 0]:
        assert np.array_equal(simulation.initial_field(index), expected[index])
    digest = hashlib.sha256(np.ascontiguousarray(expected, "<c16").tobytes()).hexdigest()
    assert found.digests == {"initial_file_sha256": digest}
    return found.cautions


def assert_refused(cause, settings=LINE):
    with pytest.raises(mpifvd.InputError, match=rf"initial\.file.*{cause}"):
        study(settings)


def cautions_of(fields, settings=LINE):
    hdf5(fields)
    return " ".join(study(settings).cautions)


def pairs(psi, names):
    return np.rec.fromarrays([psi.real, psi.imag], names=names)


def hdf5(psi, path="start", name="psi", **options):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=psi, **options)


def through_stream(save):
    def write(psi):
        with open("start", "wb") as stream:
            save(stream, psi)

    return write


def matlab_hdf5(psi, name="psi"):
    with h5py.File("start", "w", userblock_size=512) as file:
        data = file.create_dataset(name, data=pairs(psi.T, "real,imag"), compression="gzip")
        data.attrs["MATLAB_class"] = np.bytes_("double")
    with open("start", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def virtual(psi, folder="."):
    layout = h5py.VirtualLayout(psi.shape, complex)
    for name, rows in (("a.h5", slice(0, 3)), ("b.h5", slice(3, None))):
        hdf5(psi[rows], f"{folder}/{name}")
        layout[rows] = h5py.VirtualSource(name, "psi", psi[rows].shape)
    with h5py.File(f"{folder}/start", "w") as file:
        file.create_virtual_dataset("psi", layout)


def linked(psi):
    hdf5(psi, "b.h5", "run/field")
    with h5py.File("start", "w") as file:
        file["far"] = h5py.ExternalLink("b.h5", "/run/field")
        file["psi"] = h5py.SoftLink("/far")


WRITERS = {
    "hdf5": hdf5,
    "chunked": lambda psi: hdf5(psi, compression="gzip"),
    "npy": through_stream(np.save),
    "fortran npy": through_stream(lambda to, psi: np.save(to, np.asfortranarray(psi, ">c16"))),
    "npz": through_stream(lambda to, psi: np.savez_compressed(to, x=np.eye(2), psi=psi)),
    "unnamed npz": through_stream(np.savez),
    "mat 7": through_stream(lambda to, psi: scipy.io.savemat(to, {"u": psi}, do_compression=True)),
    "mat 7.3": matlab_hdf5,
    "mat 7.3 of another name": lambda psi: matlab_hdf5(psi, "u"),
    "jld2": lambda psi: hdf5(pairs(psi.T, "re,im")),
    "linked": linked,
}
EVERY_WRITER = WRITERS | {"virtual": virtual}


@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_is_read_in_every_unambiguous_order(writer, monkeypatch):
    monkeypatch.setattr(initial_file, "_BLOCK_BYTES", 3 * 32 * 32)
    monkeypatch.setattr(initial_file, "_SURVEY_BYTES", 2 * 32 * 32)
    for order in itertools.permutations(range(3)):
        WRITERS[writer](PSI.transpose(order))
        assert not assert_read_as(PSI)
    for lone in (PSI[0], PSI[0].T):
        WRITERS[writer](lone)
        assert not assert_read_as(PSI[:1])


@pytest.mark.parametrize("dtype", ["c8", "f4", "i2"])
def test_the_digest_does_not_depend_on_the_type(dtype):
    psi = (PSI if dtype == "c8" else 3 * PSI.real).astype(dtype)
    hdf5(psi)
    assert_read_as(psi)


def test_files_that_octave_writes():
    octave = need(shutil.which("octave-cli"), "Octave")
    scipy.io.savemat("in.mat", {"psi": SQUARE, "n": 3})
    readable, others = ["-hdf5", "-float-hdf5", "-v6", "-v7"], ["-text", "-binary"]
    saves = "".join(f"save {flag} out{flag} psi n;" for flag in readable + others)
    execute([octave, "--norc", "--eval", f"load in.mat; {saves}"], check=True)
    for flag in readable:
        os.replace(f"out{flag}", "start")
        assert not assert_read_as(SQUARE.astype("c8" if "float" in flag else "c16"))
    for flag in others:
        os.replace(f"out{flag}", "start")
        with pytest.raises(mpifvd.InputError, match="Octave") as error:
            study()
    execute([octave, "--norc", "--eval", str(error.value).split("with: ")[1]], check=True)
    os.replace("fields.mat", "start")
    assert_read_as(SQUARE)


@pytest.mark.parametrize("writer", ["npy", "mat 7", "mat 7.3", "jld2"])
def test_the_numbers_tell_sites_from_as_many_trajectories(writer):
    for psi in (SQUARE, SQUARE.T):
        WRITERS[writer](psi)
        assert not assert_read_as(SQUARE)


def test_plain_hdf5_in_the_documented_shape_is_read_as_it_lies_and_marked():
    hdf5(SQUARE)
    assert not assert_read_as(SQUARE)
    hdf5(SQUARE.T)
    assert "reversed" in assert_read_as(SQUARE.T)[0]
    hdf5(SQUARE[:16].T)
    assert "reversed" in study(LINE | {"lattice.sites": 16}).cautions[0]


def test_a_tie_that_the_numbers_cannot_break_is_marked():
    matlab_hdf5(np.repeat(PSI[:1], 32, axis=0))
    assert "another order" in study().cautions[0]


def test_a_wrong_number_of_sites_is_not_taken_for_reversed_axes():
    hdf5(SQUARE[:16])
    assert_refused("jump from site to site", LINE | {"lattice.sites": 16})
    assert_refused("32 sites, or of 16 if its axes are reversed", LINE | {"lattice.sites": 20})


def test_the_axes_of_a_plane():
    psi = drawn(PLANE)
    hdf5(psi.T)
    assert not assert_read_as(psi, PLANE)
    hdf5(psi.swapaxes(2, 3))
    assert_refused("x and y axes look swapped", PLANE)

    square = PLANE | {"lattice.sites": [24, 24]}
    psi = drawn(square)
    assert not cautions_of(psi, square)
    assert "x and y axes swapped" in cautions_of(psi.swapaxes(2, 3), square)
    for order in ((0, 1, 2, 3), (2, 3, 1, 0)):
        matlab_hdf5(psi.transpose(order))
        assert not assert_read_as(psi, square)
    hdf5(np.ones_like(psi[:3].T))
    assert "could be swapped" in study(square).cautions[0]


def test_sources_are_found_beside_their_virtual_dataset():
    os.mkdir("elsewhere")
    virtual(PSI, "elsewhere")
    os.symlink("elsewhere/start", "start")
    assert not assert_read_as(PSI)


@pytest.mark.parametrize("writer", [virtual, linked])
def test_a_missing_source_is_named(writer):
    writer(PSI)
    hdf5(PSI, "b.h5", "other")
    assert_refused(r"b\.h5.*missing")
    Path("b.h5").write_text("not HDF5")
    assert_refused(r"b\.h5.*missing")
    os.remove("b.h5")
    assert_refused(r"b\.h5.*missing")


@pytest.mark.parametrize("rows", [..., slice(1, 8)])
def test_a_source_that_is_too_short_is_named(rows):
    whole = PSI if rows is ... else SQUARE[[9, *range(7), 9]]
    layout, source = (
        h5py.VirtualLayout(PSI.shape, complex),
        h5py.VirtualSource("b.h5", "psi", whole.shape),
    )
    layout[:] = source if rows is ... else source[rows]
    with h5py.File("start", "w") as file:
        file.create_virtual_dataset("psi", layout)
    hdf5(whole, "b.h5")
    assert_read_as(PSI)
    hdf5(whole[:5], "b.h5")
    assert_refused(r"b\.h5.*\(5, 2, 32\)")


def test_a_virtual_dataset_may_grow_with_its_source():
    hdf5(PSI, "b.h5", maxshape=(None, 2, 32))
    sizes, rows = {"shape": (1, 2, 32), "maxshape": (None, 2, 32)}, slice(h5py.h5s.UNLIMITED)
    layout = h5py.VirtualLayout(dtype=complex, **sizes)
    layout[rows] = h5py.VirtualSource("b.h5", "psi", **sizes)[rows]
    with h5py.File("start", "w") as file:
        file.create_virtual_dataset("psi", layout)
    assert_read_as(PSI)


def test_loops_are_refused():
    with h5py.File("start", "w") as file:
        file["psi"] = h5py.SoftLink("/psi")
    assert_refused("links to /psi")
    layout = h5py.VirtualLayout(PSI.shape, complex)
    layout[:] = h5py.VirtualSource(".", "psi", PSI.shape)
    with h5py.File("start", "w") as file:
        file.create_virtual_dataset("psi", layout)
    assert_refused("source of itself")


@pytest.mark.parametrize("held", ["start", "b.h5"])
@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("writer", [virtual, linked])
def test_the_caller_may_have_the_files_open(writer, mode, held):
    writer(PSI)
    with h5py.File(held, mode):
        assert_read_as(PSI)


def test_the_advice_for_another_name_works():
    hdf5(PSI, name="run/field")
    with pytest.raises(mpifvd.InputError, match=r"run/field \(7, 2, 32\)") as error:
        study()
    exec(str(error.value).split("Python: ")[1], {"h5py": h5py})
    assert_read_as(PSI)
    through_stream(lambda to, psi: np.savez(to, a=psi, b=psi))(PSI)
    assert_refused(r"a \(7, 2, 32\), b ")


def test_a_missing_filter_is_named():
    with h5py.File("start", "w") as file:
        options = {"chunks": PSI.shape, "compression": 511, "allow_unknown_filter": True}
        data = file.create_dataset("psi", PSI.shape, complex, **options)
        data.id.write_direct_chunk((0, 0, 0), PSI.tobytes())
    assert_refused("filter 511")


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize("writer", ["npy", "npz"])
def test_a_pickle_is_never_loaded(writer):
    WRITERS[writer](np.full((1, 2, 32), Trap()))
    assert_refused("complex numbers")
    assert os.listdir() == ["start"]


@pytest.mark.parametrize("writer", ["hdf5", "npy", "npz", "mat 7", "mat 7.3"])
def test_a_file_that_is_cut_short_is_refused(writer):
    WRITERS[writer](PSI)
    whole = Path("start").read_bytes()

    @given(st.integers(0, len(whole) - 9))
    def check(length):
        Path("start").write_bytes(whole[:length])
        assert_refused("start")

    check()


def test_odd_files_are_refused():
    assert_refused("cannot be read")
    os.mkfifo("start")
    assert_refused("pipe")
    os.remove("start")
    for odd in (1.0, h5py.Empty("f8"), pairs(PSI, "a,b"), "text"):
        hdf5(odd)
        assert_refused("psi")
    hdf5(PSI, name="psi/inside")
    assert_refused("psi/inside")
    scipy.io.savemat("start", {"psi": {"a": PSI}}, appendmat=False)
    assert_refused("struct")
    zipfile.ZipFile("start", "w").close()
    assert_refused("no arrays")


def test_a_field_with_no_atoms_is_refused_by_its_index():
    hdf5(PSI * (np.arange(7) != 5)[:, None, None])
    assert_refused(r"no atoms in psi\[5\]")


BOX = {"trap.shape": "box", "trap.size": 16, "lattice.length": 40, "lattice.sites": 128}
MIXTURE = {"physics.g11": 0.7, "physics.g22": 1.3}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"initial.nbar": 2},
        {"initial.nbar": 1000},
        {"initial.state": "white"},
        {"initial.temperature": 0.5, "lattice.length": 125, "lattice.sites": 256},
        MIXTURE,
        BOX,
        PLANE,
    ],
    ids=str,
)
def test_drawn_fields_pass_and_other_normalisations_do_not(changes):
    settings = LINE | changes
    psi = drawn(settings, 32)
    assert not cautions_of(psi, settings)
    assert not cautions_of(psi[:1], settings)
    for factor in (0.5, 2):
        found = factor * np.mean(np.abs(psi[:, 0]) ** 2)
        assert f"is {found:.3g} and" in cautions_of(psi * factor**0.5, settings)


def test_what_else_the_density_shows():
    assert "where 1 and 1 are expected" in cautions_of(PSI * 2)
    assert "psi[9]" in cautions_of(SQUARE * np.where(np.arange(32) == 9, 0.5, 1)[:, None, None])
    current = np.exp(2j * np.pi * np.arange(32) / 32) * np.ones((9, 2, 1))
    assert not cautions_of(current)
    assert "normalisation" in cautions_of(1.2 * current)
    assert "normalisation" in cautions_of(drawn(LINE | MIXTURE)[:, ::-1], LINE | MIXTURE)
    assert "trap's cloud" in cautions_of(np.roll(drawn(LINE | BOX), 64, -1), LINE | BOX)


@pytest.mark.parametrize("strength", [0.003, 0.2])
def test_noise_up_to_the_nyquist_wavenumber_marks_the_rate(strength):
    hdf5([[1], [-1]] + strength * np.random.default_rng(0).standard_normal(PSI.shape))
    with pytest.warns(mpifvd.StudyWarning, match="Nyquist"):
        (rate,) = mpifvd.run(LINE | FILE, mpi=False).rates
    assert "Nyquist" in rate.status


def test_the_peak_density_leaves_out_the_noise():
    hdf5(SQUARE)
    assert np.max(np.sum(np.abs(SQUARE) ** 2, axis=1)) > 4
    assert study().plan.cases[0].given_density == pytest.approx(2, rel=0.1)
    hdf5(np.full((2, 32), 2.0))
    assert study().plan.cases[0].given_density == pytest.approx(8)


@pytest.mark.parametrize("writer", EVERY_WRITER)
@pytest.mark.parametrize("change", ["other fields", "fewer fields", "emptied"])
def test_a_changed_file_gives_the_original_fields_or_an_error(writer, change):
    EVERY_WRITER[writer](SQUARE)
    plan = study().plan
    started, late = Jobs(plan).simulation(0), Jobs(plan).simulation(0)
    started.initial_field(0)
    if change == "emptied":
        Path("b.h5" if writer in ("virtual", "linked") else "start").write_bytes(b"")
    else:
        EVERY_WRITER[writer](SQUARE[::-1] if change == "other fields" else PSI)
    with pytest.raises(mpifvd.StorageError, match="changed during the run"):
        late.initial_field(31)
    try:
        field = started.initial_field(31)
    except mpifvd.StorageError:
        return
    assert np.array_equal(field, SQUARE[31])


REWRITING = """
import os, sys
from mpifvd.cli.main import main
from mpifvd.ranks import run as module

real = module.work
def work(*arguments):
    os.replace("other", "start")
    real(*arguments)
module.work = work
sys.exit(main(["result.toml"]))
"""


@pytest.mark.ranks
def test_a_worker_notices_a_change_and_the_run_resumes_with_the_original():
    hdf5(SQUARE[::-1], "other")
    hdf5(SQUARE)
    write_parameters(Path("result.toml"), LINE | FILE)
    done = execute([*mpirun(2), sys.executable, "-c", REWRITING])
    assert done.returncode
    assert "changed during the run" in done.stderr
    assert "Traceback" not in done.stderr
    hdf5(SQUARE)
    mpifvd.run(LINE | FILE, mpi=False)
    mpifvd.run(LINE | FILE, output="undisturbed.h5", mpi=False)
    assert_identical("result.h5", "undisturbed.h5")


def test_a_compressed_file_is_unpacked_once_for_all_trajectories(monkeypatch):
    WRITERS["npz"](SQUARE)
    simulation, sizes, read = Jobs(study().plan).simulation(0), [], zipfile.ZipExtFile.read

    def counting(stream, size):
        sizes.append(size)
        return read(stream, size)

    monkeypatch.setattr(zipfile.ZipExtFile, "read", counting)
    for index in range(1, 32, 2):
        simulation.initial_field(index)
    assert SQUARE.nbytes / 2 <= sum(sizes) < 1.1 * SQUARE.nbytes


@pytest.mark.parametrize("writer", WRITERS)
def test_no_format_leaves_its_file_unclosed(writer):
    WRITERS[writer](PSI)
    gc.collect()
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_read_as(PSI)
        gc.collect()
    assert not [str(warning.message) for warning in caught if warning.category is ResourceWarning]


def test_idle_settings_are_named_and_label_nothing():
    hdf5(PSI)
    with warnings.catch_warnings(action="error", category=mpifvd.StudyWarning):
        (plain,) = mpifvd.run(LINE | FILE | {"ensemble.trajectories": 7}, mpi=False).rates
    idle = {"initial.state": "white", "initial.temperature": 0.5, "initial.cutoff": 1}
    idle |= {"ensemble.seed": 3, "ensemble.shared_noise": True, "ensemble.trajectories": 64}
    with pytest.warns(mpifvd.StudyWarning) as caught:
        (rate,) = mpifvd.run(LINE | FILE | idle, output="idle.h5", mpi=False).rates
    ours = [warning for warning in caught if warning.category is mpifvd.StudyWarning]
    assert {str(warning.message).split()[0] for warning in ours} == set(idle)
    assert rate.settings == plain.settings


def test_fields_are_read_by_an_h5py_that_has_no_choice_of_locking(monkeypatch):
    class OlderFile(h5py.File):
        def __init__(self, *arguments, locking=None, **options):
            if locking is not None:
                raise ValueError("this HDF5 has no file locking options")
            super().__init__(*arguments, **options)

    with h5py.File("start", "w") as file:
        file["psi"] = PSI
    monkeypatch.setattr(h5py, "File", OlderFile)
    assert_read_as(PSI)
