import inspect
import re

import pytest

import bnb
from bnb.options import BatchOptions, SearchOptions, SolveOptions, declared
from bnb.search.settings import make_settings

READING = "convention flow-limit dclines no-dclines ignore"
PROBLEM = f"{READING} objective costs"
SEARCH = "gap time-limit node-limit relaxation cuts tightening solver workers ray-address"
FILES = "checkpoint checkpoint-interval resume json out proof report quiet"
RELEASED_FLAGS = {
    "solve": f"{PROBLEM} {SEARCH} {FILES} abs-gap branching node-order start",
    "margin": f"{READING} {SEARCH} {FILES} of branching node-order",
    "batch": f"{PROBLEM} {SEARCH} abs-gap branching node-order out scenarios outages proofs reports quiet",
    "study": f"{PROBLEM} {SEARCH} out ablate search repeats quiet",
    "bound": f"{PROBLEM} relaxation cuts tightening solver time-limit workers json quiet",
    "local": f"{PROBLEM} formulation starts certify time-limit json out",
    "check": f"{PROBLEM} tolerance json",
    "verify": f"{PROBLEM} ignore-hash json",
    "export": f"{PROBLEM} out formulation relaxation cuts",
    "info": "json convention dclines ignore costs",
}


def flags_of(command, name):
    return set(re.findall(r"(?:^  |/ |, )--([a-z-]+)", command(name, "--help")[1], re.MULTILINE))


@pytest.mark.parametrize("name", RELEASED_FLAGS)
def test_every_released_flag_is_still_there(command, name):
    assert set(RELEASED_FLAGS[name].split()) <= flags_of(command, name)


@pytest.mark.parametrize(("name", "kind"), [("solve", SolveOptions), ("batch", BatchOptions)])
def test_each_declared_option_is_a_keyword_and_a_flag(command, name, kind):
    keywords, flags = inspect.signature(getattr(bnb, name)).parameters, flags_of(command, name)
    for word, option in declared(kind).items():
        assert keywords[word].default == option.default
        assert word.replace("_", "-") in flags or option.metavar is None


def test_each_option_of_the_search_reaches_its_settings():
    assert declared(SearchOptions).keys() <= vars(make_settings()).keys()


@pytest.mark.parametrize("function", [bnb.solve, bnb.bound, bnb.local, bnb.flow, bnb.info])
def test_a_misspelt_keyword_is_refused(function):
    with pytest.raises(bnb.InputError, match="unknown option 'flow_limits'; did you mean 'flow_limit'"):
        function("five-bus", flow_limits="current")
