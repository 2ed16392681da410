"""The names by which families written for zoo 0.1 know the core.

The modules beside this one are imported as `zoo.core.<name>`. `alias_hooks` gives a class both
spellings of each hook, so that either may be defined, overridden or called.
"""

MODEL_HOOKS = {
    "_checked": "checked",
    "_data_type": "data_type",
    "_declare": "declare",
    "_default_priors": "default_priors",
    "_estimate": "estimate",
    "_estimate_type": "estimate_type",
    "_fit_type": "fit_type",
    "_from_options": "from_options",
    "_options": "to_options",
    "_posterior_type": "posterior_type",
    "_prepare": "prepare",
    "_priors": "priors_for",
    "_set": "set_option",
    "_set_names": "set_labels",
    "_target": "sampler",
}
DATA_HOOKS = {"_dropping": "drop_units", "dealing": "strata_and_groups"}
RESULT_HOOKS = {
    "_answer": "answer",
    "_cautions": "cautions",
    "_changed": "with_fields",
    "_charts": "charts",
    "_doubts": "doubts",
    "_draws": "draws_of",
    "_headline": "main_variables",
    "_listings": "listings",
    "_method": "describe_method",
    "_outline": "outline",
    "_plots_module": "plots_module",
    "_point": "fast_fit",
    "_predict": "predict_table",
    "_remedy": "remedy",
    "_simulate": "simulate_table",
    "_spaced": "thinned_positions",
    "_table": "build_table",
}


def alias_hooks(cls: type, hooks: dict[str, str]) -> None:
    """Give each of the `hooks` that a class defines its other name too."""
    own, outside = dict(vars(cls)), cls.__module__.partition(".")[0] != "zoo"
    for released, current in hooks.items():
        if outside and released in own:
            setattr(cls, current, own[released])
        elif current in own and not getattr(own[current], "__isabstractmethod__", False):
            setattr(cls, released, own[current])
