"""Every public function names each of its arguments, has an example, and lets no raw numerical failure out."""

import dataclasses
import enum
import inspect
import re
import warnings

import numpy as np
import pydantic
import pytest

import sdtlib as sdt
from sdtlib.common.guard import entry_point

MADE_BY_USERS = {"Uniform", "TruncatedNormal", "Criterion", "LmiRegion", "Tone", "NormalizedLft", "UncertaintyBlock"}
MADE_BY_USERS |= {"Mechanics", "H2", "Hinf", "Poles", "DiskMargin"}
PUBLIC = {name: getattr(sdt, name) for name in sdt.__all__} | {"lft": sdt.lft.lower_lft}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}


def callables():
    """Yield the functions, the classes that users make, and all methods. Blocks describe their keys as fields."""
    yield from FUNCTIONS.items()
    for name, kind in PUBLIC.items():
        if not inspect.isclass(kind) or issubclass(kind, pydantic.BaseModel | BaseException):
            continue
        is_result = dataclasses.is_dataclass(kind) or issubclass(kind, tuple | enum.Enum)
        if name in MADE_BY_USERS or not is_result:
            yield name, kind
        bases = [base for base in kind.__mro__ if base.__module__.startswith("sdtlib.diagram.model_")]
        for key, member in [item for each in (kind, *bases) for item in vars(each).items()]:
            if inspect.isfunction(getattr(member, "__func__", member)) and not key.startswith("_"):
                yield f"{name}.{key}", getattr(kind, key)


def undocumented(function):
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-{3}|\Z)", inspect.getdoc(function) or "", re.S | re.M)
    heads = re.findall(r"^(\S.*)\n +\S", section[1], re.M) if section else []
    named = {name.strip(" *") for head in heads for name in head.split(" : ")[0].split(",")}
    return named ^ (set(inspect.signature(function).parameters) - {"self", "cls"})


def test_every_argument_is_documented():
    assert {name: missing for name, function in callables() if (missing := undocumented(function))} == {}


def test_an_undocumented_argument_is_found():
    def function(first, second):
        """Do nothing.

        Parameters
        ----------
        first
            A number.
        """

    assert undocumented(function) == {"second"}


def test_every_function_has_an_example_and_stands_behind_the_boundary():
    assert [name for name, function in FUNCTIONS.items() if ">>>" not in function.__doc__] == []
    assert [name for name, function in FUNCTIONS.items() if function.__code__.co_name != "guarded"] == []


def test_what_a_function_returns_is_exported():
    ours = {"Axes", "None", "Array", "Any", "int", "float", "control.StateSpace", "Scalar"}
    for name, function in FUNCTIONS.items():
        returned = inspect.signature(function).return_annotation
        if isinstance(returned, str) and returned.isidentifier() and returned not in ours:
            assert returned in PUBLIC, name


@pytest.mark.parametrize("failure", [np.linalg.LinAlgError("Singular matrix"), MemoryError()])
def test_a_raw_failure_becomes_a_model_error_only_at_the_boundary(failure):
    @entry_point
    def inner():
        raise failure

    @entry_point
    def outer():
        with pytest.raises(type(failure)):
            inner()
        return inner()

    with pytest.raises(sdt.NumericalError):
        outer()


@pytest.mark.parametrize("size", [1e-100, 1e150, 1e300])
@pytest.mark.parametrize(
    "call",
    [
        lambda system: sdt.hinf_norm(system, time_limit=1),
        sdt.h2_norm,
        sdt.covariance,
        sdt.jitter,
        lambda system: sdt.worst_case_gain(system, time_limit=1),
        lambda system: sdt.stability_margin(system, time_limit=1),
        lambda system: sdt.monte_carlo(system, limit=1, samples=10),
        lambda system: sdt.reduce_order(system, 1, time_limit=1),
        lambda system: sdt.discretize(system, 0.1, "zoh"),
        lambda system: sdt.lyapunov_bound(system, time_limit=1),
        lambda system: sdt.simulate(system, 1, {"u": 1.0}, step=0.1),
    ],
)
def test_extreme_numbers_give_a_result_or_a_clear_error_and_no_warning(call, size):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            k = sdt.Parameter("k", 1, percent=10)
            call(sdt.ss([[-k, size], [0, -size]], [[1], [size]], [[size, 1]]))
        except sdt.ModelError as error:
            assert str(error)
    assert [warning for warning in caught if warning.category is not sdt.ModelWarning] == []
