"""Find out whether torch can train on a card. It also counts cards that it has no code for."""

import warnings


def probe_gpu(index: int) -> str:
    """Why the card cannot be used, or "" if it can."""
    return probe(f"cuda:{index}")


def probe(device: str) -> str:
    """Runs the kinds of kernel that training needs, forwards and backwards."""
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):
            weights = torch.ones(2, 4, 4, device=device, requires_grad=True)
            loss = torch.nn.functional.softplus(weights @ weights).sum()
            (gradient,) = torch.autograd.grad(loss, weights)
            works = bool(gradient.isfinite().all())  # waits for the kernels, which may fail late
    except Exception as error:  # torch raises several unrelated types here
        return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
    return "" if works else "it computes wrong values"
