"""Operations that researchers use, each traced on a few tensors and compared with torch."""

import pytest
import torch
from torch.nn import functional

from marl_torch.engines.compiled.lowering.graph import Buffer
from marl_torch.engines.compiled.lowering.machine import Program
from marl_torch.engines.compiled.tracing.mixing import ReplicaTracer

# x and y are [replica, 2, 4] and positive, and i holds positions along their last axis, [replica, 2, 1].
EXPRESSIONS = """
x.logsumexp(-1) + x.log_softmax(-1)[..., 0]
x.logcumsumexp(-1) + torch.logaddexp(x, y) + torch.xlogy(x, y) + torch.special.entr(x)
x.norm(dim=-1) + x.norm(1, -1) + x.norm(torch.inf, -1) + torch.linalg.norm(x, 3, -1)
torch.linalg.matrix_norm(x) + x.flatten(1).norm(dim=1)
x.var(-1) + x.std(-1, unbiased=False) + torch.std_mean(x, -1)[0] + torch.var_mean(x, -1)[1]
x.median(-1).values + x.median(-1, keepdim=True).values[..., 0] + x.kthvalue(2, -1).values
torch.where(i > 1, x.log().log(), x).median(-1).values
x.quantile(0.3, -1)
x.cummax(-1).values + x.cummin(1).values + x.round().cummax(-1).indices
x.aminmax(dim=-1).max + x.topk(2).values.sum(-1) + x.argsort(-1)[..., 0]
x.log().log().nansum(-1) + x.log().log().nanmean(-1)
x.addcdiv(x, y, value=2) + x.clone().addcmul_(x, y) + x.clone().lerp_(y, 0.3)
(x / (i - 1)).nan_to_num(0.0, 5.0) + (x / (i - 1)).isfinite() + x.log().log().nan_to_num_()
x.clamp(y, y + 0.1) + x.clip(0.5) + torch.fmax(x, y) + x.clone().clamp_min_(0.4)
functional.softplus(x) + functional.elu(x - 1) + functional.logsigmoid(x) + functional.leaky_relu(x - 1)
functional.gelu(x) + functional.silu(x) + functional.hardtanh(x) + functional.softmin(x, -1) + (x / 3).logit()
functional.normalize(x, dim=-1) + functional.layer_norm(x, [4])
functional.cosine_similarity(x, y, -1) + functional.kl_div(x, y, reduction="none").sum(-1)
functional.huber_loss(x, y, reduction="none") + functional.mse_loss(x, y, reduction="none")
functional.smooth_l1_loss(x, y, reduction="none")
functional.pad(x, (1, 0)).diff() + x.roll(1, -1) + x.tril() + x.tile(1, 1, 2)[..., :4]
functional.linear(x, torch.eye(4).double(), torch.ones(4).double()) + (x @ torch.ones(4).double())[..., None]
torch.baddbmm(x, x @ y.mT, y) + torch.diag_embed(x).sum(-1) + x.diagonal(0, 1, 2)[..., None]
functional.embedding(i, torch.eye(4).double()) + torch.eye(4).double().take(i)[..., None]
x.scatter_reduce(-1, i, y, "sum") + x.scatter(-1, i, 1.0) + x.clone().scatter_reduce_(-1, i, y, "sum")
x.index_select(-1, torch.tensor([3, 1, 1, 0])) + x.index_fill(-1, torch.tensor([1]), 0.0)
x.index_add(-1, torch.tensor([1, 1]), y[..., :2]) + x.index_copy(-1, torch.tensor([2, 1]), y[..., :2])
x.repeat_interleave(2, -1) + torch.cat(x.chunk(2, -1) + y.split(2, -1), -1)
torch.bucketize(x, torch.tensor([0.5, 1.0]).double()) + (x > 1).count_nonzero(-1)[..., None]
torch.isclose(x, y) + torch.heaviside(x - 1, y) + torch.copysign(x, y - 1) + x.frac() + 2**x
(x > 1).float().sum(-1, keepdim=True) * x + 0.1 * (x > 1) + 1 / (i + 1)
torch.distributions.Categorical(logits=x).entropy() + torch.distributions.Categorical(x).probs[..., 0]
torch.linalg.solve(x[..., :2], y) + torch.linalg.solve(x[..., 2:], y[..., 0])[..., None]
torch.linalg.inv(torch.cat([x, y], 1) * (1 - torch.eye(4))) + torch.cat([y, x], 1).inverse()
row(x.softmax(-1) * y.amax(-1).unsqueeze(-1) + y.sort(2).values[..., 1:2] * torch.arange(4) + y[:, :1].exp())
row(x.softmax(1) + x.exp().flip(1) + x.exp().cumsum(-2) + x.log().gather(-1, i) + x.exp()[:, 1:])
row((lambda z: (z.exp(), z.mul_(2))[0] + z)(x + 1)) + row((x + 1).exp().clamp_(max=9)) + row(x.sum(-1))[:, None]
torch.inference_mode()(lambda: x.mT.reshape(-1, 8).contiguous() * 2)()
slope(lambda z: z.log_softmax(-1).gather(-1, i).sum() + z.logsumexp(-1).sum() + z.softmax(-1)[..., 0].sum(), x)
slope(lambda z: (z.sigmoid() * z.tanh() * z.relu() * z.clamp(max=1)).amax(-1).sum() + z.norm(dim=-1).sum(), x)
slope(lambda z: functional.mse_loss(z[torch.arange(len(z)), i[:, 0, 0] % 2], y[:, 0], reduction="sum"), x)
slope(lambda z: functional.cross_entropy(z.flatten(0, 1), i.flatten(), reduction="sum"), x)
"""


def slope(function, at):
    with torch.enable_grad():
        at = at.detach().requires_grad_()
        return torch.autograd.grad(function(at), at)[0]


def row(table):
    """As a learner takes the played state's from a profile."""
    return table[torch.arange(len(table)), (table.flatten(1).sum(-1) * 1e3).long() % 2]


def operands(seed, replicas):
    generator = torch.Generator().manual_seed(seed)
    x, y = (0.1 + 2 * torch.rand(replicas, 2, 4, generator=generator, dtype=torch.float64) for _ in range(2))
    return {"x": x, "y": y, "i": torch.randint(4, (replicas, 2, 1), generator=generator)}


def evaluate(expression, tensors):
    return eval(expression, {"torch": torch, "functional": functional, "slope": slope, "row": row} | tensors)


def traced(expression, tensors):
    tensors = tensors | {"out": torch.zeros_like(evaluate(expression, tensors)).contiguous()}
    tracer = ReplicaTracer({Buffer(name, tuple(each.shape), each.dtype): each for name, each in tensors.items()})
    with tracer.recording():
        tensors["out"].copy_(evaluate(expression, tensors))
    return tracer


@pytest.mark.parametrize("expression", EXPRESSIONS.strip().splitlines())
def test_a_common_operation_compiles_to_what_torch_computes(expression):
    program = Program(traced(expression, operands(0, 1)).graph)
    others = operands(1, 1)
    expected = evaluate(expression, others)
    others["out"] = torch.zeros(expected.shape, dtype=expected.dtype)
    assert not program.bind({name: tensor.numpy() for name, tensor in others.items()})()
    torch.testing.assert_close(others["out"], expected, rtol=1e-12, atol=1e-12, equal_nan=True)


@pytest.mark.parametrize("expression", [line for line in EXPRESSIONS.strip().splitlines() if "slope" not in line])
def test_an_operation_within_each_replica_is_not_taken_to_mix_them(expression):
    one, three = (traced(expression, operands(0, replicas)).constants for replicas in (1, 3))
    assert three.keys() <= one.keys()
