from dataclasses import replace

import pytest

from dcsr_core import register_solver
from dcsr_core.solvers import registry
from dcsr_core.study import roster
from dcsr_core.study.design import read_study


class Small:
    operators = default_operators = ("add", "mul")

    def solve(self, task):
        return "x0"


class Large(Small):
    operators, default_operators = ("add", "mul", "sin", "tanh"), ("add", "sin")


@pytest.fixture(autouse=True)
def engines(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    register_solver("small", Small)
    register_solver("large", Large)


def operators_and_notes(engines, **keys):
    study = read_study({"engines": engines, "problems": [{"suite": "paper", "only": "insep"}], **keys})
    ready, _ = roster.muster(study)
    shared = roster.shared_operators(study, ready)
    study = replace(study, protocol=replace(study.protocol, operators=shared))
    return shared, list(roster.operator_notes(study, ready))


def test_every_engine_is_offered_what_any_would_use_and_a_lack_is_reported():
    assert operators_and_notes(["small", "large"]) == (
        ("add", "mul", "sin"),
        ["Operators: add, mul, sin.", "small searched without sin."],
    )


def test_a_study_may_name_the_operators_or_leave_each_engine_its_own():
    assert operators_and_notes(["small", "large"], operators=["+"])[0] == ("add",)
    shared, notes = operators_and_notes(["small", "large"], operators="own")
    assert shared is None and notes[1:] == ["small searched without sin.", "large searched without mul."]


def test_the_control_has_no_say_and_what_the_problems_need_is_reported():
    assert operators_and_notes(["small", "control"]) == (
        None,
        ["Operators: add, mul.", "Some true formulas use sin, which no engine was given."],
    )


def test_a_users_own_engine_keeps_the_name_control():
    register_solver("control", Small)
    assert operators_and_notes(["control"])[1][0] == "Operators: add, mul."
