"""Every public function documents its arguments and its result, and the examples run."""

import doctest
import functools
import inspect
import re
import runpy
import sys
from pathlib import Path

import pytest

import ems_gym
from ems_gym.agents.exact import AverageRewardSolution, FiniteHorizonSolution
from ems_gym.view._handle import Handle

# Users are given these, and never make them.
NOT_CONSTRUCTED = (BaseException, Handle, AverageRewardSolution, FiniteHorizonSolution)
MAIN_NAMES = {"Feature", "Policy", "RewardTerm", "advise", "compare", "evaluate"}
MAIN_NAMES |= {"Lookahead", "generate_scenario", "load_scenario", "make_policy", "mexclp"}


def is_ours(kind):
    return kind.__module__.startswith("ems_gym")


@functools.cache
def public_objects():
    reference = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "write_reference.py"))
    values = [getattr(m, name) for m in reference["public_modules"]() for name in m.__all__]
    return list(dict.fromkeys(v for v in values if inspect.isclass(v) or inspect.isfunction(v)))


def undocumented(function, text):
    """Return the arguments that the text leaves out, and "the result" if it does not give that."""
    signature = inspect.signature(function)
    entries = re.findall(r"^([\w*, ]+)\n    ", text, re.M)
    named = {*re.findall(r"\w+", " ".join(entries)), *re.findall(r"``(\w+)``", text), "self"}
    missing = [
        name
        for name, parameter in signature.parameters.items()
        if name not in named and name[0] != "_" and parameter.kind != parameter.POSITIONAL_ONLY
    ]
    has_result = not inspect.isclass(function) and signature.return_annotation not in (None, "None")
    if has_result and not re.search(r"\A(Return|Yield)|, and return |^Returns\n-", text, re.M):
        missing.append("the result")
    return missing


def faults_of_class(kind):
    if not issubclass(kind, NOT_CONSTRUCTED):
        texts = [inspect.cleandoc(base.__doc__ or "") for base in filter(is_ours, kind.__mro__)]
        yield kind.__name__, undocumented(kind, "\n".join(texts))
    for name in (name for name in dir(kind) if name[0] != "_"):
        owners = [base for base in kind.__mro__ if name in vars(base)]
        member, label = getattr(kind, name), f"{owners[0].__name__}.{name}"
        is_property = isinstance(member, property | functools.cached_property)
        if not is_ours(owners[0]) or not (is_property or inspect.isroutine(member)):
            continue
        if not inspect.getdoc(member):
            yield label, ["a docstring"]
        # The arguments of a method such as `step` are those of the library that defines it.
        elif not is_property and all(map(is_ours, owners)):
            yield label, undocumented(member, inspect.getdoc(member))


def test_a_missing_argument_or_result_is_noticed():
    def function(first, second, third) -> int: ...

    text = "Add ``first``.\n\nParameters\n----------\nsecond\n    Not third."
    assert undocumented(function, text) == ["third", "the result"]
    assert undocumented(function, "Return ``first``, ``second`` or ``third``.") == []


def test_every_public_function_documents_its_arguments_and_result():
    faults = []
    for value in public_objects():
        if not value.__doc__:
            faults.append((value.__name__, ["a docstring"]))
        elif inspect.isclass(value):
            faults += faults_of_class(value)
        else:
            faults.append((value.__name__, undocumented(value, inspect.getdoc(value))))
    assert len(faults) > 200
    lines = [f"{name} lacks {', '.join(missing)}" for name, missing in faults if missing]
    assert not lines, "\n".join(lines)


@pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, with_examples = doctest.DocTestRunner(verbose=False), set()
    for value in public_objects():
        names = vars(sys.modules[value.__module__]) | {"ems_gym": ems_gym}
        for example in doctest.DocTestFinder().find(value, globs=names):
            if runner.run(example).attempted:
                with_examples.add(value.__name__)
    assert runner.failures == 0
    assert MAIN_NAMES - with_examples == set()
