"""The public interface of the installed release: python tests/interface.py > interface.json

Each entry is something that a user's program may rely on.
"""

import argparse
import importlib
import inspect
import json

import sktensorvar
from sktensorvar._cli.arguments import build_parser
from sktensorvar.datasets import load_us_macro, make_tensor_var

MODULES = ["", ".datasets", ".diagnostics", ".metrics", ".model_selection", ".preprocessing"]
# Their constructors take private objects, so no program of a user's calls them.
HANDED_OUT = ["Forecast", "Evaluation"]


def of_function(name, function):
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY) and own.name != "self":
            yield f"{name}({own.name}=)"
            if own.kind == own.POSITIONAL_OR_KEYWORD:
                yield f"{name}({own.name}) is argument {place}"
            if own.default is not own.empty:
                yield f"{name}({own.name}) is optional"


def of_object(name, thing):
    """What scikit-learn or Python gives a class is theirs to keep."""
    yield name
    if inspect.isfunction(thing):
        yield from of_function(name, thing)
        return
    kind = thing if inspect.isclass(thing) else type(thing)
    if thing is kind and inspect.isfunction(kind.__init__) and kind.__name__ not in HANDED_OUT:
        yield from of_function(name, kind.__init__)
    ours = [vars(own) for own in kind.__mro__ if own.__module__.startswith("sktensorvar")]
    for members in [*ours, getattr(thing, "__dict__", {})]:
        for key in (key for key in members if key[0] != "_" and not key.endswith("_request")):
            yield f"{name}.{key}"
            if inspect.isfunction(member := getattr(kind, key, None)):
                yield from of_function(f"{name}.{key}", member)


def results():
    """Objects that users are handed, whose classes have no public names."""
    Y = load_us_macro().iloc[:, :3]
    model = sktensorvar.OwnLagTensorVAR(1, rank=1, n_burn=5, n_draws=20, random_state=0).fit(Y)
    levels = load_us_macro(levels=True)[["realgdp", "unemp"]]
    auto = sktensorvar.AutoVAR(1, n_burn=5, n_draws=40, random_state=0).fit(levels[:-1])
    return {
        "a fitted model": model,
        "a fitted AutoVAR": auto,
        "news()": auto.news(levels, "realgdp", "2009Q4"),
        "a fitted pool": sktensorvar.ForecastPool([model]).fit(Y),
        "a fitted Stationarize": sktensorvar.preprocessing.Stationarize(1).fit(Y),
        "posterior_": model.posterior_,
        "make_tensor_var()[1]": make_tensor_var(3, 1, random_state=0)[1],
        "impulse_response()": model.impulse_response(1),
        "variance_decomposition()": model.variance_decomposition(1),
        **{
            f"{method}()": getattr(model, method)()
            for method in ("impute", "summary", "loadings", "factors", "historical_decomposition")
        },
    }


def commands():
    (action,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return action.choices


def flags_of(parser):
    return {flag: own for own in parser._actions for flag in own.option_strings if flag[1] == "-"}


def entries():
    for suffix in MODULES:
        module = importlib.import_module(f"sktensorvar{suffix}")
        for name in module.__all__:
            yield from of_object(f"{suffix}.{name}"[1:], getattr(module, name))
    for name, thing in results().items():
        yield from of_object(name, thing)
    for command, parser in commands().items():
        for flag, action in flags_of(parser).items():
            yield f"{command} {flag}"
            yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


if __name__ == "__main__":
    print(json.dumps(sorted(set(entries())), indent=0))
