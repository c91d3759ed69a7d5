"""A tree as a person would write it, with no more brackets than it needs."""

from .trees import ArrayCall, Chain, Name, Node, Number

_SUM, _PRODUCT, _POWER, _ATOM = 1, 2, 3, 4


def _chain(node: Chain) -> tuple[str, int]:
    parts = zip(node.operators, node.arguments, strict=True)
    if node.operators[0] in "*/":
        return "".join(sign + _operand(part, _PRODUCT) for sign, part in parts)[1:], _PRODUCT
    text = "".join(f" {sign} {_operand(part, _SUM)}" for sign, part in parts)
    return "-" * (node.operators[0] == "-") + text[3:], _SUM


def _text(node: Node) -> tuple[str, int]:
    """With how tightly it binds."""
    if isinstance(node, Name):
        return node.name, _ATOM
    if isinstance(node, Number):
        return repr(node.value).removesuffix(".0"), _ATOM if node.value >= 0 else _SUM
    if isinstance(node, Chain):
        return _chain(node)
    if node.function == "pow":
        return "^".join(_operand(part, _POWER) for part in node.arguments), _POWER
    details = node.detail or () if isinstance(node, ArrayCall) else ()
    if node.function == "select":
        return f"{_operand(node.arguments[0], _POWER)}[{','.join(details)}]", _ATOM
    return f"{node.function}({', '.join([*map(written, node.arguments), *details])})", _ATOM


def _operand(node: Node, of: int) -> str:
    text, binds = _text(node)
    return text if binds > of else f"({text})"


def written(node: Node) -> str:
    """For a tree whose strata have not been lined up."""
    return _text(node)[0]
