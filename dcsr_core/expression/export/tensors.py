"""A formula for PyTorch or JAX, whose fitted constants can be trained further."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from dcsr_core.errors import InputError
from dcsr_core.expression.cost import is_free
from dcsr_core.expression.notation import Notation, Part, written_out
from dcsr_core.expression.operators import OPERATORS, OwnName
from dcsr_core.expression.tree import Expr

_TORCH = """import torch
{labels}

class Formula(torch.nn.Module):
    # {said}

    def __init__(self):
        super().__init__()
{tables}

    def forward(self, X{group}):
        X = torch.as_tensor(X, dtype=self.c.dtype)
        {names} = {attributes}
        return {formula}
"""
_TORCH_TABLE = "        self.{} = torch.nn.Parameter(torch.tensor({!r}, dtype=torch.float64))"
_JAX = """import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)
{labels}
PARAMS = {{{tables}}}


def predict(params, X{group}):
    # {said}
    X = jnp.asarray(X, dtype=float)
    {names} = {attributes}
    return {formula}
"""
_SIGN_OF_GAMMA = "torch.where(({0}) > 0, 1.0, torch.sign(torch.sin(torch.pi*({0}))))"
LIBRARIES = {
    "torch": {
        "": "torch",
        "cbrt": "(torch.sign({0})*torch.abs({0})**(1/3))",
        "step": "((torch.sign({0}) + 1)/2)",
        "erf": "torch.erf({0})",
        "gamma": f"({_SIGN_OF_GAMMA}*torch.exp(torch.lgamma({{0}})))",
    },
    "jax": {
        "": "jnp",
        "step": "jnp.heaviside({0}, 0.5)",
        "erf": "jax.scipy.special.erf({0})",
        "gamma": "jax.scipy.special.gamma({0})",
    },
}
"""For each: its module under the empty name, and the functions that it does not spell as NumPy does."""


class _Tensors(Notation):
    format = "numpy"

    def __init__(self, library: str, names: Sequence[str]) -> None:
        super().__init__(names)
        self._own, self._library, self.pi = LIBRARIES[library], library, f"{LIBRARIES[library]['']}.pi"

    def function(self, name: str, operands: Sequence[Part]) -> Part:
        if isinstance(name, OwnName):
            raise InputError(
                f"{self._library} cannot differentiate the Python function {str(name)!r}; define it as text."
            )
        texts = [
            own.text if "[" in own.text or self._library == "jax" else f"X.new_tensor({own.text})"
            for own in operands
        ]
        if name in self._own:
            return Part(self._own[name].format(*texts))
        return Part(f"{self._own['']}.{OPERATORS[name].function.__name__}({', '.join(texts)})")


def to_tensor_code(
    library: str,
    expr: Expr,
    names: Sequence[str],
    target: str,
    groups: Sequence[tuple[str, list[float]]] = (),
    held: Collection[float] = (),
    parameters: Sequence[tuple[str, float]] = (),
) -> str:
    """The variables after the `names` are those that `groups` has for each label, then the `parameters`.

    Equal constants are trained as one, and those whose size is `held` not at all.
    """
    free = dict.fromkeys(own.value for own in expr.nodes() if is_free(own) and abs(own.value) not in held)
    values = [*(value for _, value in parameters), *free]
    words = [f"X[..., {i}]" for i in range(len(names))]
    words += [f"g[group, {i}]" for i in range(len(groups[0][1]) if groups else 0)]
    places = {value: Expr.variable(i) for i, value in enumerate(free, len(words) + len(parameters))}
    trained = expr.fold(
        lambda node, operands: (
            places.get(node.value, node) if node.op == "const" else node.with_operands(operands)
        )
    )
    notation = _Tensors(library, [*words, *(f"c[{i}]" for i in range(len(values)))])
    formula = notation.write(written_out(trained, "numpy"))
    if not any(column < len(names) for column in expr.variables):
        formula += f" + {LIBRARIES[library]['']}.zeros_like(X[..., 0])"
    tables = {"c": values} | ({"g": [own for _, own in groups]} if groups else {})
    said = f"Returns {target!r}. The columns of X are {[*names]!r}."
    said += f" c begins with {[name for name, _ in parameters]!r}." * bool(parameters)
    labels = f"\nLABELS = {[label for label, _ in groups]!r}  # `group` is a place among them\n"
    if library == "torch":
        code, attribute = _TORCH, "self.{}"
        written = "\n".join(_TORCH_TABLE.format(*each) for each in tables.items())
    else:
        code, attribute = _JAX, 'params["{}"]'
        written = ", ".join(f'"{name}": jnp.array({own!r})' for name, own in tables.items())
    return code.format(
        labels=labels * bool(groups),
        said=said,
        tables=written,
        group=", group" * bool(groups),
        names=", ".join(tables),
        attributes=", ".join(map(attribute.format, tables)),
        formula=formula,
    )
