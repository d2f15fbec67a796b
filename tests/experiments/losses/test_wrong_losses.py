"""Each fault is one edit of a right loss."""

import json
import subprocess
import sys

import numpy as np
import pytest
import torch

from distlqr.experiments import check_loss, loss_tests

SUPPORT = np.linspace(-10, 10, 51)
C51 = """
def loss(prediction, next_prediction, actions, rewards, terminated, gamma, weights):
    z, rows = torch.linspace(-10, 10, 51), torch.arange(len(rewards))
    laws = next_prediction.detach().softmax(2)
    p = laws[rows, (laws * z).sum(2).argmax(1)]
    atoms = rewards[:, None] + gamma * (1 - terminated[:, None]) * z
    b = (atoms.clamp(-10, 10) + 10) / 0.4
    l, u = b.floor().long(), b.ceil().long()
    same = l == u
    m = torch.zeros_like(p).scatter_add(1, l, p * (u - b + same)).scatter_add(1, u, p * (b - l))
    log_p = prediction[rows, actions].log_softmax(1)
    return (weights * -(m * log_p).sum(1)).mean()
"""
QR = """
def loss(prediction, next_prediction, actions, rewards, terminated, gamma, weights):
    tau, rows = (torch.arange(25) + 0.5) / 25, torch.arange(len(rewards))
    laws = next_prediction.detach()
    z = laws[rows, laws.mean(2).argmax(1)]
    atoms = rewards[:, None] + gamma * (1 - terminated[:, None]) * z
    u = atoms[:, None, :] - prediction[rows, actions][:, :, None]
    losses = (tau[:, None] - (u < 0).float()).abs() * u.abs()
    return (weights * losses.mean((1, 2))).mean()
"""
HUBER = "* u.abs()", "* torch.where(u.abs() < 1, u**2 / 2, u.abs() - 0.5)"
SHARED = [
    ("ignores-termination", "(1 - terminated[:, None])", "1"),
    ("ignores-termination", "(1 - terminated[:, None])", "terminated[:, None]"),
    ("wrong-discount", "gamma *", "0.99 *"),
    ("wrong-discount", "gamma *", "0.9 *"),
    ("wrong-discount", "gamma *", "gamma**3 *"),
    ("wrong-discount", "gamma *", ""),
    ("wrong-discount", "= rewards[", "= gamma * rewards["),
    ("wrong-sign", "= rewards[", "= -rewards["),
    ("wrong-sign", "argmax", "argmin"),
    ("wrong-sign", "return (", "return -("),
    ("clipped", "= rewards[", "= rewards.clamp(-1, 1)["),
    ("clipped", "= rewards[", "= rewards.sign()["),
    ("entropy-bonus", "]) * z", "]) * (z + 0.2)"),
    ("mixed-rows", "= rewards[", "= rewards.roll(1)["),
    ("mixed-rows", "- terminated[", "- terminated.flip(0)["),
    ("mixed-rows", "(weights *", "(weights[:, None] *"),
    ("mixed-rows", "(weights *", "("),
    ("mixed-rows", "laws[rows,", "laws[0,"),
    ("target-gradient", ".detach()", ""),
    ("unexplained", "(weights *", "(weights**2 *"),
    ("unexplained", "[rows, actions]", "[rows, 0 * actions]"),
    ("unexplained", "= rewards[", "= 0.5 * rewards["),
    ("unexplained", "= rewards[:, None]", "= (rewards * (1 - terminated))[:, None]"),
]
CATEGORICAL = [
    ("lost-mass", " + same", ""),
    ("lost-mass", "same = l == u", "same = (l == u) & (l > 0)"),
    ("lost-mass", "same = l == u", "same = (l == u) & terminated.bool()[:, None]"),
    ("lost-mass", "scatter_add", "scatter"),
    ("lost-mass", "    atoms =", "    p[:, -1] = 0\n    atoms ="),
    ("extra-mass", "(b - l)", "(b - l + same)"),
    ("extra-mass", "    atoms =", "    p = p * z\n    atoms ="),
    ("dead-gradient", ".log_softmax(1)", ".softmax(1).clamp(min=1e-3).log()"),
    ("dead-gradient", ".log_softmax(1)", ".softmax(1).add(1e-3).log()"),
    ("dead-gradient", ".softmax(2)", ".softmax(2).clamp(min=1e-3)"),
    ("mean-target", "]) * z", "]) * (p @ z)[:, None].expand(-1, 51)"),
    ("max-per-atom", "laws[rows, (laws * z).sum(2).argmax(1)]", "laws.amax(1)"),
    ("off-policy-steps", "(laws * z).sum(2).argmax(1)", "actions"),
    ("off-policy-steps", "laws[rows, (laws * z).sum(2).argmax(1)]", "laws.mean(1)"),
    ("clipped", "clamp(-10, 10)", "clamp(-6.9, 6.9)"),
    ("unexplained", "(laws * z)", "(next_prediction * z)"),
    ("unexplained", "(laws * z).sum(2)", "laws.amax(2)"),
    ("unexplained", "/ 0.4", "/ (20 / 51) * 0.99"),
    ("unexplained", ".clamp(-10, 10)", ""),
    ("unexplained", "    l, u =", "    b = b.round()\n    l, u ="),
    ("unexplained", "(u - b + same)).scatter_add(1, u, p * (b - l))", "(b - l + same)).scatter_add(1, u, p * (u - b))"),
    ("unexplained", ".log_softmax(1)", ".softmax(1).log_softmax(1)"),
    ("unexplained", ".log_softmax(1)", ".softmax(1)"),
    ("unexplained", "(m * log_p)", "((0.98 * m + 0.02 / 51) * log_p)"),
    ("unexplained", "-(m * log_p)", "(log_p.exp() * (log_p - (m + 1e-8).log()))"),
    ("unexplained", "-(m * log_p)", "(log_p.exp() - m).cumsum(1).abs()"),
]
QUANTILE = [
    ("wrong-levels", "tau[:, None]", "tau"),
    ("wrong-levels", "u < 0", "u > 0"),
    ("wrong-levels", "+ 0.5", "+ 1"),
    ("wrong-levels", "+ 0.5", "+ 0"),
    ("wrong-levels", "+ 0.5) / 25", "+ 1) / 26"),
    ("max-per-atom", "laws[rows, laws.mean(2).argmax(1)]", "laws.amax(1)"),
    ("max-per-atom", "laws[rows, laws.mean(2).argmax(1)]", "laws.mean(1)"),
    ("off-policy-steps", "laws.mean(2).argmax(1)", "actions"),
    ("mean-target", "]) * z", "]) * z.mean(1, keepdim=True)"),
    ("dropped-quantiles", "]) * z", "]) * z.sort().values[:, :-2]"),
    ("dead-gradient", "    losses =", "    u = u.clamp(-5, 5)\n    losses ="),
    ("unexplained", "laws.mean(2)", "laws.median(2).values"),
    ("unexplained", "laws.mean(2)", "laws.amax(2)"),
    ("unexplained", "]) * z", "]) * z[:, 1:]"),
    ("unexplained", "(weights *", "(weights * (1 + terminated) *"),
    ("unexplained", "atoms[:, None, :]", "atoms[:, :, None]"),
    ("expectiles", "    losses =", "    u = u * u.abs()\n    losses ="),
    ("unexplained", "    losses =", "    u = u**3\n    losses ="),
]


def edited(source, *edits):
    for old, new in edits:
        assert old in source
        source = source.replace(old, new)
    namespace = {"torch": torch}
    exec(source, namespace)
    return namespace["loss"]


def checked(source, *edits, **options):
    kind = {"support": SUPPORT} if source is C51 else {"quantiles": 25}
    return check_loss(edited(source, *edits), **kind, **options)


@pytest.mark.parametrize(("name", "old", "new"), SHARED + CATEGORICAL)
def test_a_categorical_fault_is_named(name, old, new):
    report = checked(C51, (old, new))
    assert not report.passed
    assert report.findings == (name,), report


@pytest.mark.parametrize("huber", [False, True])
@pytest.mark.parametrize(("name", "old", "new"), SHARED + QUANTILE)
def test_a_quantile_fault_is_named_even_behind_an_allowed_one(name, old, new, huber):
    report = checked(QR, (old, new), *[HUBER] * huber, allow="huber-shrinkage")
    assert not report.passed
    assert set(report.findings) - {"huber-shrinkage"} == {name}, report


def test_several_faults_are_all_named():
    edits = (" + same", ""), ("gamma *", "0.99 *"), ("(1 - terminated[:, None])", "1"), (".detach()", "")
    assert set(checked(C51, *edits).findings) == {
        "lost-mass",
        "wrong-discount",
        "ignores-termination",
        "target-gradient",
    }


def test_a_finding_shows_its_input_and_both_targets(tmp_path):
    report = checked(C51, (" + same", ""))
    text = " ".join(str(report).split())
    assert "Input: reward 0, terminated" in text
    assert "Expected target: mass 1 at 0. Found target: no mass." in text
    assert str(report) == str(checked(C51, (" + same", "")))
    assert [case for case, names in report.cases.items() if names][:2] == ["on-atom", "edges"]
    assert json.loads((report.save(tmp_path / "run") / "results.json").read_text())["findings"] == ["lost-mass"]


def test_allowing_a_fault_that_stops_the_reading_does_not_pass():
    assert not checked(QR, ("= rewards[", "= rewards.roll(1)["), allow="mixed-rows").passed
    assert not checked(QR, ("+ 0.5", "+ 1"), allow="wrong-levels").passed


def test_an_expectile_loss_is_not_sent_to_look_for_a_huber_threshold():
    text = str(checked(QR, ("* u.abs()", "* u**2")))
    assert "expectiles" in text
    assert "huber" not in text.lower()


@pytest.mark.parametrize("used", ["next_levels", "levels.roll(1, 0)", "levels.sort().values", "1 - levels"])
def test_sampled_levels_must_be_the_predictions_own(used):
    edits = ("weights):", "weights, levels, next_levels):"), ("tau[:, None]", f"({used})[:, :, None]")
    assert checked(QR, *edits).findings in (("wrong-levels",), ("mixed-rows",))
    assert checked(QR, edits[0], ("tau[:, None]", "levels[:, :, None]")).passed


def by_hand(prediction, next_prediction, actions, rewards, terminated, gamma, shift=0.5):
    rows = np.arange(len(rewards))
    best = next_prediction[rows, next_prediction.mean(2).argmax(1)]
    targets = rewards[:, None] + gamma * (1 - terminated[:, None]) * best
    gradient = np.zeros_like(prediction)
    gradient[rows, actions] = (targets[:, None] < prediction[rows, actions, :, None]).mean(2) - (
        np.arange(8) + shift
    ) / 8
    return gradient


def test_a_gradient_of_arrays():
    report = check_loss(by_hand, quantiles=8, gradient=True)
    assert report.passed
    assert "also return the gradient in next_prediction" in str(report)
    assert check_loss(lambda *inputs: by_hand(*inputs, 1), quantiles=8, gradient=True).findings == ("wrong-levels",)
    leaky = check_loss(lambda *inputs: (by_hand(*inputs), inputs[1]), quantiles=8, gradient=True)
    assert leaky.findings == ("target-gradient",)


def test_a_usual_fixed_batch_size_is_found():
    assert checked(QR, ("len(rewards)", "64")).passed
    assert checked(QR, ("len(rewards)", "20"), batch_size=20).passed


def test_an_optimiser_and_the_callers_modes_change_nothing():
    right = edited(QR)

    def update(prediction, *inputs, weights):
        optimizer = torch.optim.SGD([prediction], 0.1)
        torch.rand(1)
        right(prediction, *inputs, weights).backward()
        torch.nn.utils.clip_grad_norm_([prediction], 1e-3)
        optimizer.step()
        optimizer.zero_grad()

    state = torch.get_rng_state()
    with torch.no_grad():
        check_loss(update, quantiles=25).check()
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(
    ("loss", "options", "message"),
    [
        (3, {}, "must be a function"),
        (lambda a, b: 0, {}, r"found \(a, b\)"),
        (lambda *inputs: None, {}, "no gradient"),
        (lambda *inputs: inputs[0].detach().sum(), {}, "no gradient"),
        (lambda *inputs: inputs[1].sum(), {}, "no gradient"),
        (lambda *inputs: 1.0, {}, "found float"),
        (lambda *inputs: (inputs[0].sum(), 0), {}, "found tuple"),
        (lambda *inputs: inputs[0].view(33, -1), {}, r"RuntimeError.*\(7, 2, 8\).*batch_size"),
        (lambda *inputs: (inputs[0] * torch.rand(8)).sum() * np.random.default_rng().random(), {}, "two gradients"),
        (lambda *inputs: (inputs[0] * torch.rand(8)).sum(), {}, "named levels"),
        (by_hand, {}, "gradient=True"),
        (lambda *inputs: inputs[0].sum(), {"gradient": True}, "must return the gradient"),
        (by_hand, {"quantiles": None}, "either support"),
        (by_hand, {"support": SUPPORT}, "either support"),
        (by_hand, {"quantiles": None, "support": SUPPORT[::-1]}, "rising atoms"),
        (lambda *inputs, levels: 0, {"quantiles": None, "support": SUPPORT}, "takes levels"),
        (by_hand, {"allow": "unexplained"}, "unknown finding"),
        (by_hand, {"actions": 0}, "actions must be"),
    ],
)
def test_a_wrong_adapter_is_an_error(loss, options, message):
    with pytest.raises(ValueError, match=message):
        check_loss(loss, **{"quantiles": 8, **options})


test_the_one_line_form = loss_tests(edited(C51), support=SUPPORT)


def test_the_one_line_form_fails_only_the_cases_that_show_the_fault():
    test = loss_tests(edited(QR, ("laws.mean(2).argmax(1)", "actions")), quantiles=25)
    test("terminal")
    with pytest.raises(AssertionError, match="off-policy-steps"):
        test("greedy-action")


def test_the_array_form_does_not_load_torch():
    code = "import sys; from distlqr.experiments import check_loss; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
