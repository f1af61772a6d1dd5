"""Seeded random programs, compiled on one set of inputs and compared with torch on another.

A program is a few lines drawn from the templates below. Its tensors all have one shape [P, Q, K], so any result fits
any later line. In a template, x, y and z stand for floats, m and n for whole numbers, a and b for truths, d for an
axis, and w for a float tensor that may be changed in place: an input, or a result that later lines read again.
"""

import random
import re

import pytest
import torch

from marl_torch.engines.compiled.lowering.indexing import READS, WRITES
from marl_torch.engines.compiled.lowering.pointwise import COMPARISONS, POINTWISE
from marl_torch.engines.compiled.lowering.reductions import REDUCTIONS
from marl_torch.engines.compiled.tracing.tracer import Tracer
from tests.engines.compiled.lowering.compiling import compiled, traced

# These round alike in any order, as the inputs are multiples of 1/4. So they may feed comparisons and sorts.
EXACT_FLOATS = """
x + y; x - y; 2 - x; x * 0.5; x * m.clamp(-2, 2); -x; x.abs(); x.sign(); x.sgn(); x.add(y, alpha=2); x * a; m.double()
x.floor(); x.ceil(); x.trunc(); x.round(); x.relu(); x % 0.75; x.fmod(-0.75); x // 0.5; x.div(2, rounding_mode="trunc")
torch.maximum(x, y); torch.minimum(x, y); x.clamp(-1, 1); x.clamp_min(y); x.clamp_max(0.5); x.clamp(-2, 2) ** 2
torch.where(a, x, y); torch.where(a, x, 0.25); x.masked_fill(a, -1.5); x.float().double()
x.sum(d, keepdim=True) - y; x.sum() - y; x.sum((0, 2), keepdim=True) - y; x.cumsum(d); x.sign().cumprod(d)
x.amax(d, keepdim=True) - y; x.amin(d, keepdim=True) - y; x.max(d, keepdim=True).values - y; x.min() + y
x.sign().prod(d, keepdim=True) * y; x.sort(dim=d).values; x.sort(dim=d, descending=True).values
x.topk(min(2, K)).values.sum(-1, keepdim=True) + y; x.sign() @ y.sign().mT @ z.sign(); x[0].sign() @ y[0].sign().T @ z
x.flip(d); x.roll(1, d); x.gather(d, m % x.shape[d]); x[m[:, 0, 0] % P]; x[:, m[0, :, 0] % Q]; x[..., m[0, 0] % K - K]
x[m % P, n % Q, torch.arange(K)]; x[m[:, :, 0] % P, :, n[:, :, 0] % K].sum(-1, keepdim=True) + y
x[:1].repeat(P, 1, 1); x[..., -1:].expand(P, Q, K) + y; torch.cat([x[..., 1:], y[..., :1]], -1)
x.permute(2, 0, 1).reshape(P, Q, K); x.mT.flatten().view(P, Q, K); torch.stack([x, y]).sum(0); x[..., ::2].sum() + y
x.scatter_add(d, m % x.shape[d], y); x.scatter(d, m % x.shape[d], 0.5)
"""
WHOLE_NUMBERS = """
m + n; m - 3; m * n.sign(); -m; m.abs(); m // 2; m // -3; m % -3; m.fmod(3); m & n; m | n; m ^ n; ~m; m + a
m.int().long(); x.nan_to_num(0, 0, 0).long(); x.argmax(d, keepdim=True) + m; x.argmin() + m
x.argsort(dim=d, stable=True); x.min(d, keepdim=True).indices + m; m.cumsum(d); a.sum(d, keepdim=True) + m
torch.maximum(m, n); m.sort(d).values
"""
TRUTHS = """
x < y; x <= y; x == y; x != y; x > m; m >= n; a == b; a & b; a | b; a ^ b; ~a; m.bool(); x.isnan(); x.isinf()
a.logical_and(b); a.logical_or(b); a.logical_xor(b); a.logical_not(); a.any(d, keepdim=True) ^ b; a.all() ^ b
"""
CHANGES = """
w.copy_(x.clone()); w.add_(x.clone()); w.mul_(0.5); w[0].zero_(); w[:, -1].fill_(1.5); w[..., 0] = x[..., -1].clone()
w[..., ::2] += 1; w.mT[0] = x.mT[-1].clone(); w.copy_(w.flip(d)); w.copy_(w.sum(d, keepdim=True)); w.masked_fill_(a, 2)
w[m[0, 0, :1] % P] = x[:1].clone(); w[torch.arange(P), m[:, 0, 0] % Q] -= x[:, 0].clone(); w[a] = 0.75; w.clamp_(-1, 1)
w.index_put_((m % P, n % Q, m % K), x.clone(), accumulate=True); w.scatter_add_(d, m % w.shape[d], x.clone())
w.scatter_(-1, m[..., :1] % K, x[..., :1].clone()); w.view(-1)[m.flatten()[:1] % w.numel()] = 3.0
"""
# These round, so each is only the last step of a program.
ROUNDED = """
x / y; x // y; x % y; x.reciprocal(); x.sqrt(); x.rsqrt(); x.softmax(d); x.mean(d, keepdim=True) + y
x.exp(); x.log(); x.log1p(); x.log2(); x.log10(); x.expm1(); x.exp2()
x.tanh(); x.sinh(); x.cosh(); x.sin(); x.cos(); x.tan(); x.asin(); x.acos(); x.atan(); x.asinh(); x.atanh(); x.erf()
x.erfc(); x.atan2(y.abs() + 1); x.hypot(y); x.abs() ** y; x.abs() ** -0.6; x ** 3
"""
TEMPLATES = {
    kind: re.split(r"; |\n", text.strip())
    for kind, text in {"f": EXACT_FLOATS, "i": WHOLE_NUMBERS, "t": TRUTHS, "": CHANGES, "r": ROUNDED}.items()
}
KINDS = {"x": "f", "y": "f", "z": "f", "w": "f", "m": "i", "n": "i", "a": "t", "b": "t"}
# Short axes are unrolled, and long ones get loops.
SIZES = [1, 2, 3, 4, 5, 9, 19, 70]


def random_program(seed):
    """Its source, and the shape of its tensors."""
    rng = random.Random(seed)
    shape = [rng.choice(SIZES[:3]), rng.choice(SIZES[:6]), rng.choice(SIZES)]
    rng.shuffle(shape)
    names = {"f": ["f0", "f1"], "i": ["i0"], "t": ["t0"], "r": []}
    lines = []
    for kind in [*rng.choices(["f", "i", "t", ""], [5, 2, 2, 3], k=rng.randint(4, 12)), "f", "r"]:
        # Later results are likelier, which makes deep programs.
        operands = {slot: rng.choice(names[of] + 2 * names[of][-1:]) for slot, of in KINDS.items()}
        operands["d"] = str(rng.randint(-3, 2))
        line = re.sub(r"\b[xyzwmnabd]\b", lambda slot, chosen=operands: chosen[slot[0]], rng.choice(TEMPLATES[kind]))
        if kind:
            names[kind].append(f"{kind}{len(names[kind])}")
            line = f"{names[kind][-1]} = ({line}).contiguous()"
        lines.append(line)
    results = [names["f"][-1], names["f"][-2], names["i"][-1], names["t"][-1], "r0"]
    lines += [f"out[{row}] = {name}" for row, name in enumerate(results)]
    return "\n".join(lines), shape


def inputs(shape, seed, awkward=False):
    """Many entries tie. With `awkward`, a few are infinite or NaN."""
    generator = torch.Generator().manual_seed(seed)
    f0, f1, i0, t0 = torch.randint(-8, 9, (4, *shape), generator=generator)
    found = {"f0": f0.double() / 4, "f1": f1.double() / 4, "i0": i0.clone(), "t0": t0 > 0}
    if awkward:
        for drawn, number in enumerate((torch.inf, -torch.inf, torch.nan)):
            found["f0"][f0 == drawn] = number
    return found | {"out": torch.zeros(5, *shape, dtype=torch.float64)}


def as_function(source, shape):
    return lambda **tensors: exec(source, {"torch": torch, **dict(zip("PQK", shape, strict=True))}, tensors)


@pytest.mark.parametrize("seed", [*range(40), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(40, 600))])
def test_a_random_program_computes_what_torch_does(seed):
    source, shape = random_program(seed)
    program = as_function(source, shape)
    run = compiled(program, inputs(shape, 0))
    for awkward in (False, True):
        found, expected = (inputs(shape, 1, awkward) for _ in range(2))
        assert not run(found), source
        program(**expected)
        torch.testing.assert_close(
            found, expected, rtol=1e-12, atol=1e-12, equal_nan=True, msg=lambda said: f"{said}\n{shape}\n{source}"
        )


def test_the_templates_reach_every_operation_that_is_lowered():
    seen = set()

    class Noting(Tracer):
        def _translate(self, func, name, args, kwargs):
            seen.add(name)
            return super()._translate(func, name, args, kwargs)

    for template in (template for templates in TEMPLATES.values() for template in templates):
        source = f"x, y, z, w, m, n, a, b, d = f0, f1, f0, f1, i0, i0, t0, t0, 1\n{template}"
        traced(as_function(source, [2, 3, 4]), inputs([2, 3, 4], 0), Noting)
    assert {*POINTWISE, *COMPARISONS, *REDUCTIONS, *READS, *WRITES} <= seen


@pytest.mark.parametrize(
    "source",
    [
        "out[0] = f0[i0[:, 0, 0]]",
        "f0[i0[:, 0, 0]] = 1.0",
        "out[0] = 7 // (i0 - 9)",
        "torch.linalg.inv(torch.eye(3).double() * (i0[..., :1] - 9))",
        "torch._is_all_true(i0 < 9)",
    ],
)
def test_where_torch_would_raise_the_program_says_so(source):
    examples = inputs([2, 3, 4], 0)
    examples["i0"].zero_()
    run = compiled(as_function(source, [2, 3, 4]), examples)
    assert not run(examples)
    examples["i0"].fill_(9)
    assert run(examples)
