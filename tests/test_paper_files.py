import re

import pytest
from support import ROOT

from mpifvd import load_parameters
from mpifvd.parameters.expansion import stepping_of
from mpifvd.parameters.values import System
from mpifvd.physics.case import cases_of
from mpifvd.study.prepare import prepare

FILES = sorted((ROOT / "parameters/paper").glob("*.toml"))


def test_the_script_runs_every_file():
    listed = re.search(r"studies=\((.*)\)", (ROOT / "scripts/paper").read_text()).group(1)
    assert sorted(listed.split()) == [path.stem for path in FILES]


@pytest.mark.filterwarnings("error::mpifvd.StudyWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_is_the_papers_system_and_passes_every_check(path):
    plan = prepare(path).plan
    assert plan.lattice.lengths == (500,)
    for ensemble in plan.cases:
        assert ensemble.system == System(2.5e-3, 2**0.5, 680)


def test_the_literal_study_has_the_papers_step_and_the_fast_paths_ensembles():
    literal = load_parameters(ROOT / "parameters/literal.toml")
    assert stepping_of(literal).dt == pytest.approx(5.77e-4, rel=1e-3)
    fast = [load_parameters(ROOT / f"parameters/paper/{name}.toml") for name in ("vacuum", "white")]
    identities = [case.identity for parameters in fast for case in cases_of(parameters)]
    assert [case.identity for case in cases_of(literal)] == identities
