"""Remarks have codes, are said once, and can be filtered."""

import ast
import json
import pickle
import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_pulsars import white_array

import pint_ensemble as pe
from pint_ensemble.clocks.by_site import site_warnings
from pint_ensemble.values.info import Info
from pint_ensemble.values.remark import (
    gathered,
    note,
    remarks_from_json,
    remarks_to_json,
    warning,
)

GAP = warning("clock-gap", "{count} TOAs lie in a gap.", "a.tim:3", count=2)


def troubled(count):
    return [replace(p, info=Info(remarks=(GAP,))) for p in white_array([1.0] * count)]


def test_the_same_remark_about_many_pulsars_is_said_once():
    with pytest.warns(pe.EnsembleWarning) as caught:
        scale = pe.build_timescale(troubled(13), "average", noise="model", outliers=False)
    (remark,) = (remark for remark in scale.remarks if remark.code == "clock-gap")
    assert len(remark.pulsars) == 13 and str(remark).endswith("26 TOAs lie in a gap.")
    assert str(remark) in scale.summary["warnings"]
    (raised,) = (w.message for w in caught if w.message.code == "clock-gap")
    assert pickle.loads(pickle.dumps(raised)).remark == remark


def test_warnings_can_be_filtered_by_code():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", pe.EnsembleWarning.of("another"))
        pe.build_timescale(troubled(2), "average", noise="model", outliers=False)
        warnings.simplefilter("error", pe.EnsembleWarning.of("clock-gap"))
        with pytest.raises(pe.EnsembleWarning, match="in a gap"):
            pe.build_timescale(troubled(2), "average", noise="model", outliers=False)


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 150)), max_size=5))
def test_gathering_loses_no_place_and_json_loses_nothing(drawn):
    remarks = [
        note("ignored", text, *(f"{i}.par:{n}" for n in range(count))).about(str(i))
        for i, (text, count) in enumerate(drawn)
    ]
    merged = gathered(remarks)
    assert sum(len(r.places) + r.unlisted for r in merged) == sum(count for _, count in drawn)
    assert list(remarks_from_json(json.loads(json.dumps(remarks_to_json(merged))))) == merged


def test_info_is_still_a_dictionary_that_users_can_write_to():
    pulsar = troubled(1)[0]
    pulsar.info["aliases"], pulsar.info["mine"] = ["B1"], 3
    for copy in (replace(pulsar), pickle.loads(pickle.dumps(pulsar))):
        assert (copy.info.aliases, copy.info["mine"], copy.info.remarks) == (("B1",), 3, (GAP,))
    assert replace(pulsar, info={"warnings": ["odd"]}).remarks[0].code == "uncoded"


def test_no_message_has_markup_that_a_page_or_a_terminal_would_show():
    marked = []
    for path in Path(pe.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = (n for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
        marked += [f"{path.name}:{text.lineno}" for text in texts if "`" in str(text.value)]
    assert marked == []


@pytest.mark.parametrize(("last", "dates"), [(54473.3, "54473"), (54480.0, "54473-54480")])
def test_toas_of_one_day_are_given_one_date(last, dates):
    link = SimpleNamespace(rows=np.ones(2, bool), link="UTC(AO)", size_us=1.0)
    (remark,) = site_warnings([(np.array([54473.1, last]), np.array(["ao", "ao"]), [link])])
    assert f"2 TOAs in MJD {dates} depend" in str(remark)


def test_the_manual_lists_every_code():
    manual = (Path(__file__).parents[2] / "docs" / "remarks.md").read_text("utf-8")
    codes = {
        node.args[0].value
        for path in Path(pe.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).rpartition(".")[2] in ("note", "warn", "warning")
        and isinstance(node.args[0], ast.Constant)
    }
    assert len(codes) > 20 and [code for code in codes if f"`{code}`" not in manual] == []
