"""Describe the public surface as {subject: {member: [traits]}}, and tell what one surface breaks of another.

Most traits are promises, which must stay. `required`, `at least N` and `at most N` are demands on the caller, which
may go or loosen but not come or tighten. `holds TYPE` is seen in values, so a field that is null cannot break it.
"""

import dataclasses
import inspect
import re
import runpy
import typing

import pydantic
import yaml

import fo_pipeline as fo
from tests.release import sample

_TUNABLE = ("detection", "quality", "run")  # sections of the settings whose defaults a release may change


def broken(released, today):
    """A line for each way in which a program written against `released` could fail on `today`."""
    problems = []
    for subject, members in released.items():
        if subject not in today:
            problems.append(f"{subject} is gone")
            continue
        problems += [f"{subject}: {name} is gone" for name in members if name not in today[subject]]
        for name, traits in today[subject].items():
            if name in members:
                problems += [f"{subject}: {name} {change}" for change in _changes(members[name], traits)]
            elif "required" in traits:
                problems.append(f"{subject}: {name} is new and required")
    return problems


def _changes(before, now):
    for trait in before:
        if trait not in now and not trait.startswith(("required", "at least ", "at most ", "holds ")):
            yield f"lost '{trait}'"
    for trait in now:
        kind, _, value = trait.rpartition(" ")
        earlier = [old.rpartition(" ")[2] for old in before if old.rpartition(" ")[0] == kind]
        if kind in ("at least", "at most"):
            sign = 1 if kind == "at least" else -1
            if not earlier or sign * float(value) > sign * float(earlier[0]):
                yield f"must now be {trait}"
        elif trait == "required" and trait not in before:
            yield "is now required"
        elif kind == "holds" and earlier and value not in earlier:
            yield f"now {trait}"


def library():
    surface = {"import fo_pipeline": {name: [] for name in [*fo.__all__, "__version__"]}}
    for name in fo.__all__:
        surface |= described(f"fo.{name}", getattr(fo, name))
    surface["fields of fo.rpca()"] = fields(type(fo.rpca([[1.0, 2.0], [3.0, 4.0]])))
    surface["defaults of fo.Settings"] = {
        key: [f"default {value!r}"]
        for key, value in dotted(fo.Settings().model_dump(mode="json")).items()
        if not key.startswith(_TUNABLE)
    }
    error = fo.InputError("where", "cause", "remedy")
    surface["fields of fo.InputError"] = {name: [] for name in vars(error) if not name.startswith("_")}
    return surface


def described(name, value):
    if not inspect.isclass(value):
        return {f"{name}()": parameters(value)}
    bases = [base.__name__ for base in value.__mro__[1:-1] if base.__name__ in fo.__all__ or _is_builtin(base)]
    surface = {f"bases of {name}": {base: [] for base in bases}, f"fields of {name}": fields(value)}
    if not issubclass(value, pydantic.BaseModel) and inspect.isfunction(value.__init__):
        surface[f"{name}()"] = parameters(value)
    for method, function in inspect.getmembers(value, inspect.isfunction):
        if not method.startswith("_") and not hasattr(pydantic.BaseModel, method):
            surface[f"{name}.{method}()"] = parameters(function)
    return {subject: members for subject, members in surface.items() if members}


def _is_builtin(kind):
    return kind.__module__ == "builtins"


def parameters(function):
    members = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        traits = members[name] = []
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            traits.append(f"position {position}")
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            traits.append("by name")
        if traits:
            traits.append("required" if parameter.default is parameter.empty else f"default {parameter.default!r}")
    return members


def fields(kind, prefix=""):
    """Nested types go by the path that reaches them, since their own names are internal."""
    if issubclass(kind, pydantic.BaseModel):
        hints = {name: field.annotation for name, field in kind.model_fields.items()}
    else:
        hints = typing.get_type_hints(kind) if dataclasses.is_dataclass(kind) else {}
    for name, value in inspect.getmembers(kind, lambda value: isinstance(value, property)):
        if not hasattr(pydantic.BaseModel, name):
            hints[name] = typing.get_type_hints(value.fget).get("return")
    members = {}
    for name in (name for name in hints if not name.startswith("_")):
        leaves = list(_leaves(hints[name]))
        members[prefix + name] = [f"may be {leaf!r}" for leaf in leaves if isinstance(leaf, str)]
        for leaf in filter(inspect.isclass, leaves):
            members |= fields(leaf, f"{prefix}{name}.") if _is_record(leaf) else {}
    return members


def _is_record(kind):
    return dataclasses.is_dataclass(kind) or issubclass(kind, pydantic.BaseModel)


def _leaves(hint):
    if not typing.get_args(hint):
        yield hint
    for part in typing.get_args(hint):
        yield from _leaves(part)


def dotted(settings):
    flat = {}
    for name, value in settings.items():
        flat |= {f"{name}.{key}": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
    return flat


def accepted_settings():
    """For each key its default first, and then every choice and the edges of its range."""
    schema = fo.Settings.model_json_schema()

    def values(node):
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        if "anyOf" in node or "enum" in node:
            return node.get("enum") or [value for option in node["anyOf"] for value in values(option)]
        if "properties" in node:
            return [{}, *({name: value} for name, part in node["properties"].items() for value in values(part))]
        if node["type"] == "object":
            return [{"Elm": value} for value in values(node["additionalProperties"])]
        if node["type"] == "array":
            return [[value] for value in values(node["items"])]
        if node["type"] in ("integer", "number"):
            lowest = node.get("minimum", node.get("exclusiveMinimum", 0) + (1 if node["type"] == "integer" else 1e-9))
            return [lowest, node.get("maximum", 10**6)]
        return {"null": [None], "boolean": [False, True], "string": ["North"]}[node["type"]]

    usual = dotted(fo.Settings().model_dump(mode="json")) | {"sites": {}}
    accepted = {key: [value] for key, value in usual.items()}
    tried = []
    for name, part in schema["properties"].items():
        for value in values(part):
            tried += [(name, value)] if name in usual else dotted({name: value}).items()
    # The band must not be empty, so each of its ends has an edge that the schema does not show.
    low, high = "detection.min_hz", "detection.max_hz"
    for key, value in [*tried, (low, usual[high] - 0.01), (high, usual[low] + 0.01)]:
        if value not in accepted[key] and not _refusal(usual | {key: value}):
            accepted[key].append(value)
    return accepted


def refused(accepted):
    """Each value is tried beside the release's defaults, since today's may differ."""
    usual = {key: values[0] for key, values in accepted.items()}
    tried = [(key, value) for key, values in accepted.items() for value in values]
    return [f"{key} = {value!r}: {why}" for key, value in tried if (why := _refusal(usual | {key: value}))]


def _refusal(flat):
    nested = {}
    for key, value in flat.items():
        section, _, name = key.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[name] = value
    try:
        fo.Settings(**nested)
        fo.load_settings(overrides=flat)
    except ValueError as error:
        return str(error)
    return None


def commands():
    text = sample.run("--help")
    names = re.findall(r"^  (\S+)", text.partition("\nCommands:\n")[2], re.MULTILINE)
    surface = {f"fo-pipeline {name}": options(sample.run(name, "--help")) for name in names}
    return {"fo-pipeline": options(text), **surface}


def options(help_text):
    """The arguments and flags in a command's help. A default that is described in words is left out."""
    members = {}
    for heading in ("Arguments", "Options"):
        block = help_text.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
        for position, entry in enumerate(re.findall(r"^  (\S.*(?:\n   .*)*)", block, re.MULTILINE)):
            head, _, rest = re.sub(r"(?<=\w-)\n +", "", entry).replace("\n", "  ").partition("  ")
            notes = re.search(r"\[([^][]*)\]$", " ".join(rest.split()))
            traits = [trait for note in (notes[1].split("; ") if notes else ()) for trait in _noted(note)]
            if choices := re.search(r"[<\[{]([\w-]+(?:\|[\w-]+)+)[>\]}]", head):
                traits += [f"may be {choice!r}" for choice in choices[1].split("|")]
            if heading == "Arguments":
                members[f"argument {position}"] = traits + ["repeats"] * ("..." in head)
                continue
            flags = [word.rstrip(",") for word in head.split() if word.startswith("-")]
            takes = "takes a value" if set(head.replace(",", "").split()) - {*flags, "/"} else "takes no value"
            members |= {flag: [takes, *traits] for flag in flags}
    return members


def _noted(note):
    if note == "required":
        yield note
    elif note.startswith("default: "):
        if not re.search(r"[a-z],? ", value := note.removeprefix("default: ")):
            yield f"default {value}"
    else:
        yield from (f"at least {low or other}" for low, other in re.findall(r"([-\d.]+)<=?x|x>=?([-\d.]+)", note))
        yield from (f"at most {high}" for high in re.findall(r"x<=?([-\d.]+)", note))


def flows():
    surface = {}
    for path in sorted((sample.ROOT / "flows").glob("*.py")):
        for name, value in runpy.run_path(str(path)).items():
            if type(value).__name__ == "Flow":
                surface[f"flows/{path.name}:{name}"] = {"(flow)": [f"named {value.name}"], **parameters(value.fn)}
    deployments = yaml.safe_load((sample.ROOT / "prefect.yaml").read_text())["deployments"]
    surface["prefect.yaml"] = {
        f"{one['entrypoint']} as {one['name']}": [f"{name} from {value}" for name, value in one["parameters"].items()]
        for one in deployments
    }
    return surface


def declared():
    return library() | commands() | flows()
