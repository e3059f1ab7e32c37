"""Choose the devices that an ensemble is trained on."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Listener, Note, ignore
from pricemaker.runtime.pool import Pool
from pricemaker.surrogate.job import Device
from pricemaker.surrogate.settings import Trainer


@contextmanager
def repeatable_kernels() -> Iterator[None]:
    """Within the block, ask a GPU for kernels that repeat their results, in full precision.

    By default cuDNN rounds 32-bit convolutions to TF32. A layer that has no deterministic kernel
    still runs.
    """
    import torch

    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # or cuBLAS does not repeat itself
    was_on = torch.are_deterministic_algorithms_enabled()
    only_warned = torch.is_deterministic_algorithms_warn_only_enabled()
    torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        with torch.backends.cudnn.flags(
            True, benchmark=False, deterministic=True, allow_tf32=False
        ):
            yield
    finally:
        torch.use_deterministic_algorithms(was_on, warn_only=only_warned)


def probe_gpu(index: int) -> str:
    """Return why the GPU of that number cannot be used, or "" if it can."""
    return probe(f"cuda:{index}")


def probe(device: str) -> str:
    """Run the kinds of kernel that training needs, forwards and backwards, on a torch device.

    Returns the cause of a failure, or "" if there is none.
    """
    import torch

    try:
        with warnings.catch_warnings(action="ignore"), repeatable_kernels():
            weights = torch.ones(2, 4, 4, device=device, requires_grad=True)
            convolved = torch.nn.functional.conv1d(weights @ weights, weights, padding=1)
            loss = torch.nn.functional.softplus(convolved).sum()
            (gradient,) = torch.autograd.grad(loss, weights)
            works = bool(gradient.isfinite().all())  # waits for the kernels, which may fail late
    except Exception as error:  # torch raises several unrelated types here
        return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
    return "" if works else "it computes wrong values"


_OTHER_TORCH = "docs/runs.md tells how to install a torch that suits the cards and their driver."


def plan_devices(settings: Trainer, pool: Pool, listen: Listener = ignore) -> list[Device]:
    """Return a device for each share of the ensemble's members.

    Only GPUs that pass a probe are used. Without any, the CPU is, unless the settings insist on a
    GPU.
    """
    faults = [] if settings.accelerator == "cpu" else pool.gpu_faults(probe_gpu)
    gpus = [Device("gpu", index) for index, fault in enumerate(faults) if not fault]
    causes = "".join(f"{fault}. " for fault in dict.fromkeys(faults) if fault)
    wanted, insists = settings.devices or 1, settings.accelerator == "gpu"
    if (insists and len(gpus) < wanted) or (gpus and len(faults) < wanted):
        fix = "Lower trainer.devices or set trainer=cpu." if gpus else "Set trainer=cpu."
        raise InputError(
            f"The trainer asks for {wanted} GPU(s) and finds {len(gpus)} that torch can use. "
            f"{causes}{fix}" + (f" {_OTHER_TORCH}" if causes or not gpus else "")
        )
    gpus = gpus[: settings.devices]
    if causes:
        place = f"{len(gpus)} of the {len(faults)} GPUs" if gpus else "the CPU"
        listen(Note(f"Training uses {place}. {causes}{_OTHER_TORCH}"))
    shares = settings.devices or pool.size
    return gpus or [Device(threads=max(1, pool.size // shares)) for _ in range(shares)]
