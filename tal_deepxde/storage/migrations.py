"""From what earlier releases stored to today's keys. The settings' own changes are in `settings_records.py`."""

from typing import cast

from ..problem.problem import Problem

Content = dict[str, object]


def migrated_model(content: Content) -> Content:
    """A model file of any version, with the keys of the present one.

    Version 1 held one network, at the top level. Versions 1 and 2 kept no viscosity, and their domains were boxes in
    time. Versions 1 to 3 kept no diagnosis.
    """
    if content["format_version"] == 1:
        content = content | {"windows": [content], "windowed": False, "spread": None}
    for slab in cast(list[dict[str, dict[str, list[float]]]], content["windows"]):
        box = slab["box"]
        box_in_time = {"time": len(box["lower"]) - 1, "parameters": [], "outline": []}
        cast(Content, slab)["box"] = box_in_time | box
    return {"viscosity": None, "diagnosis": None} | content


def migrated_checkpoint(content: Content) -> Content:
    """A checkpoint of any version, with the keys of the present one.

    Version 1 kept the seed and the float type among the settings, and its one training run among the callbacks.
    Versions 1 and 2 have no fingerprint, and their stages have fixed lengths. Versions 1 to 3 trained every variable
    that the problem read, unless the caller listed others.
    """
    if content["format_version"] == 1:
        settings = dict(cast(Content, content["settings"]))
        continuation, *callbacks = cast(list[object], content["callbacks"])
        content = content | {
            "seed": settings.pop("seed"),
            "dtype": settings.pop("dtype"),
            "settings": settings,
            "default": None,
            "scales": None,
            "start": None,
            "continuation": continuation,
            "callbacks": callbacks,
            "course": None,
            "one_pass": True,
        }
    return {"fingerprint": None, "converging": False, "trains_variables": True} | content


def drew_other_points(problem: Problem, version: int) -> bool:
    """Whether the release that wrote a checkpoint of this version may have drawn other points for the same problem.

    Up to version 3, points could be missing from a traced boundary, from a set of observations and from the user's own,
    and auxiliary variables had no derivatives. The problem's fingerprint then differs, though the script is the same.
    """
    if version > 3:
        return False
    regions = [region for condition in problem.conditions for region in condition.regions]
    return bool(
        not problem.domain.is_box
        or problem.auxiliary.differentiated
        or problem.data.exclusions is not None
        or any(region.scattered for region in regions)
        or any(getattr(source, "batch_size", None) for source in problem.data.bcs)
    )
