"""The README's example, the demo and the two studies. The manual's build runs the gallery."""

import re

import numpy as np
import pandas as pd

from skcopula import copulas
from tests.helpers import ROOT, run_python


def test_the_readme_example():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], names)
    assert names["scenarios"].shape == (1000, 2)
    assert names["scenarios"]["mean area"].min() > names["X"]["mean area"].quantile(0.99)


def test_the_demo(tmp_path):
    done = run_python(ROOT / "examples" / "demo.py", cwd=tmp_path)
    assert re.search(r"tuned +cut +conventional", done.stdout)
    assert "Warning" not in done.stderr
    assert (tmp_path / "demo.png").stat().st_size > 10_000


def test_the_simulation_study(tmp_path):
    output = run_python(ROOT / "examples" / "smi_simulation.py", "--quick", cwd=tmp_path).stdout
    assert "minus utility" in output and "Coverage" in output
    assert (tmp_path / "smi_simulation.png").exists()


def test_the_yields_study(tmp_path):
    u = copulas.SkewNormal(0.3, [0.0, -3.0, 1.0]).sample(150, random_state=0)
    days = pd.date_range("2022", periods=150, name="date")
    pd.DataFrame(np.exp(np.log(u / (1 - u)) / 5), days, ["VIX", "AAA", "BBB"]).to_csv(
        tmp_path / "made_up.csv"
    )
    output = run_python(
        ROOT / "examples" / "smi_yields.py", "made_up.csv", "--quick", cwd=tmp_path
    ).stdout
    assert "minor VIX-AAA" in output
    assert len(list(tmp_path.glob("yields_*.png"))) == 3
