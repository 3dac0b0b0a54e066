"""The faults of an agency's templates that can be known before any page is made."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NoReturn

import jinja2
from jinja2 import nodes

from etas_jax._base.errors import InputError, nearest

DEFAULT = "default/"
"""Before a name, this reaches the shipped template even where an agency has its own."""
# These are shown as they stand, unless a template includes them.
_ASSETS = (".css", ".js")


def check_templates(
    environment: jinja2.Environment, own: Collection[str], shipped: Collection[str], folder: Path
) -> None:
    """Jinja would fail on most of these only months later, and pass over a misspelt file or block in silence."""
    known, trees = {*own, *shipped, *(DEFAULT + name for name in shipped)}, dict[str, nodes.Template]()

    def refuse(name: str, line: int, fault: str) -> NoReturn:
        raise InputError(f"{folder / name if name in own else 'The shipped ' + name}, line {line}: {fault}") from None

    def tree(name: str) -> nodes.Template:
        assert environment.loader is not None
        try:
            if name not in trees:
                trees[name] = environment.parse(environment.loader.get_source(environment, name)[0])
                if name in own:
                    environment.get_template(name)
        except jinja2.TemplateSyntaxError as error:
            refuse(name, error.lineno, f"{str(error.message).rstrip('.')}. Mend that template.")
        return trees[name]

    def lineage(name: str, *heirs: str) -> list[str]:
        """Itself and what it extends."""
        found = [name]
        for node in tree(name).find_all(nodes.Extends):
            if (parent := _constant(node.template)) in (name, *heirs):
                remedy = f'write {{% extends "{DEFAULT}{heirs[0] if heirs else name}" %}} to build on the shipped one.'
                first = heirs[0] if heirs else name
                refuse(
                    first, next(tree(first).find_all(nodes.Extends)).lineno, f"it ends up extending itself: {remedy}"
                )
            found += lineage(parent, *heirs, name) if parent in known else []
        return found

    used: set[str | None] = set()
    templates = [name for name in dict.fromkeys([*own, *shipped]) if not name.endswith(_ASSETS)]
    for name in templates:
        for node, choices in _references(tree(name)):
            used.update(choices if name in own else ())
            if None in choices or getattr(node, "ignore_missing", False):
                continue
            if known.isdisjoint(choices):
                refuse(name, node.lineno, f"there is no {choices[0]}: {nearest(str(choices[0]), known - {name})}")
            is_certain = isinstance(node, nodes.Import | nodes.FromImport) or any(n is node for n in tree(name).body)
            if choices == [name] and is_certain and not isinstance(node, nodes.Extends):
                refuse(name, node.lineno, f"it reads itself: write {DEFAULT}{name} for the shipped one.")
    for name in templates:
        ancestors = lineage(name)[1:]
        blocks = {block.name for each in ancestors for block in tree(each).find_all(nodes.Block)}
        called = {node.attr for each in (name, *ancestors) for node in tree(each).find_all(nodes.Getattr)}
        for block in tree(name).body if name in own and blocks else ():
            if isinstance(block, nodes.Block) and block.name not in blocks and block.name not in called:
                refuse(name, block.lineno, f"{ancestors[0]} has no block {block.name}: {nearest(block.name, blocks)}")
        for source, macro, line in _macros_used(tree(name)):
            if source in known and (name in own or source in own):
                offered = {each for part in lineage(source) for each in _names(tree(part))}
                if macro not in offered:
                    refuse(
                        name, line, f"{source} has no macro {macro}: take it from {DEFAULT}{source}, or mend the name."
                    )
    for name in own:
        # A name that a template works out may be any of them.
        if name.startswith(DEFAULT) or not (name in shipped or name in used or None in used):
            raise InputError(f"{folder / name} replaces no template, and none uses it: {nearest(name, shipped)}")


def _constant(node: nodes.Node) -> str | None:
    return node.value if isinstance(node, nodes.Const) and isinstance(node.value, str) else None


def _references(tree: nodes.Template) -> Iterator[tuple[nodes.Node, list[str | None]]]:
    """Each use of another file, with the names of which one must exist. None is a name that is worked out later."""
    for node in tree.find_all((nodes.Extends, nodes.Include, nodes.Import, nodes.FromImport)):
        given = node.template  # type: ignore[attr-defined]
        yield node, list(map(_constant, getattr(given, "items", None) or [given]))
    for call in tree.find_all(nodes.Call):
        if isinstance(call.node, nodes.Name) and call.node.name == "asset":
            yield call, [_constant(call.args[0]) if call.args else None]


def _macros_used(tree: nodes.Template) -> Iterator[tuple[str | None, str, int]]:
    """The file, name and line of each that it takes from another template."""
    for node in tree.find_all(nodes.FromImport):
        for name in node.names:
            yield _constant(node.template), name if isinstance(name, str) else name[0], node.lineno
    modules = {node.target: _constant(node.template) for node in tree.find_all(nodes.Import)}
    for use in tree.find_all(nodes.Getattr):
        if isinstance(use.node, nodes.Name) and use.node.name in modules:
            yield modules[use.node.name], use.attr, use.lineno


def _names(tree: nodes.Template) -> set[str]:
    """What it offers to another template."""
    assigned = {name.name for name in tree.find_all(nodes.Name) if name.ctx == "store"}
    return assigned | {macro.name for macro in tree.find_all(nodes.Macro)}
