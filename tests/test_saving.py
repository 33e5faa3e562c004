import json
import os
import pickle
import pickletools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import KFold

from skcopula import AutoCopula, BayesOptCV, JointDistribution, copulas, load, marginals, save
from skcopula._core import codec
from tests.helpers import claims
from tests.stored import make

STORED = sorted(p for p in Path(make.__file__).parent.glob("version_*/*") if p.suffix != ".txt")


@pytest.mark.filterwarnings("ignore:This model was stored without standard errors")
@pytest.mark.parametrize("path", STORED, ids=lambda p: f"{p.parent.name}/{p.name}")
def test_models_of_every_released_version_open_whole(path):
    model = load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    case = json.loads(path.with_name("expected.txt").read_text())[path.stem]
    found = make.answers(model, pd.DataFrame(case["rows"]))
    for key, expected in case["answers"].items():
        # The summary of a posterior is a fresh quasi-Monte Carlo mean.
        np.testing.assert_allclose(
            found[key], expected, rtol=1e-6, atol=1e-3 * (key == "summary"), err_msg=key
        )


def test_a_posterior_of_version_1_says_that_it_is_not_calibrated():
    search = load(Path(make.__file__).with_name("version_1") / "search.json")
    fitted = search.best_estimator_
    assert (fitted.calibrate, fitted.approximation, fitted.approximation_) == (
        False,
        *["gaussian"] * 2,
    )


def test_the_present_version_has_fixtures():
    assert sum(path.parent.name == f"version_{codec.FORMAT_VERSION}" for path in STORED) == 25


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
def test_a_round_trip_keeps_every_answer_and_attribute(tmp_path):
    for name, model, table in make.models():
        save(model, tmp_path / name)
        for copy in (load(tmp_path / name), pickle.loads(pickle.dumps(model))):
            np.testing.assert_equal(make.answers(copy, table[:5]), make.answers(model, table[:5]))
            assert vars(copy).keys() == vars(model).keys() and repr(copy) == repr(model)
            for key, value in vars(model).items():
                if isinstance(value, pd.DataFrame):
                    pd.testing.assert_frame_equal(getattr(copy, key), value)


def test_a_pickle_names_no_private_module():
    names = [str(arg) for _, arg, _ in pickletools.genops(pickle.dumps(AutoCopula().fit(claims())))]
    assert [name for name in names if name.startswith("skcopula.")] == []


def test_generators_splitters_and_scipy_specs_are_kept(tmp_path):
    estimator = AutoCopula(
        "gumbel",
        [stats.lognorm(1, scale=0.4), marginals.Gamma],
        random_state=np.random.default_rng(1),
    )
    search = BayesOptCV(
        estimator,
        {"copula": ["gumbel", copulas.Joe()]},
        cv=KFold(2, shuffle=True, random_state=np.random.RandomState(0)),
    )
    save(search.fit(claims()), tmp_path / "model")
    copy = load(tmp_path / "model")
    assert copy.sample(3).equals(search.sample(3))
    assert copy.fit(claims()).best_score_ == search.fit(claims()).best_score_


def test_a_function_is_refused_and_the_old_file_is_kept(tmp_path):
    path, model = (
        tmp_path / "model",
        JointDistribution(marginals.Custom(stats.norm.pdf), copulas.Gumbel(2)),
    )
    save(copulas.Gumbel(2), path)
    with pytest.raises(TypeError, match="pickle"):
        save(model, path)
    assert load(path) == copulas.Gumbel(2)
    assert pickle.loads(pickle.dumps(model)).logpdf([0.0, 1.0]) == model.logpdf([0.0, 1.0])


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    save(copulas.Gumbel(2), tmp_path / "model")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        save(copulas.Gumbel(3), tmp_path / "model")
    assert [load(path) for path in tmp_path.iterdir()] == [copulas.Gumbel(2)]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-20], "cut off"),
        (lambda text: "", "cut off"),
        (lambda text: '{"weights": [1, 2]}', "not a skcopula model"),
        (lambda text: re.sub(r'"version":\d+', '"version":99', text), "version 99.*upgrade"),
        (lambda text: text.replace("copula.gumbel", "os.system"), "unknown class 'os.system'"),
        (lambda text: text.replace('"keys"', '"quays"'), "damaged"),
        (lambda text: text.replace("2.0", "0.5"), "theta is 0.5"),
    ],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, damage, message):
    save(copulas.Gumbel(2), path := tmp_path / "model")
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=f"cannot be loaded.*{message}"):
        load(path)
