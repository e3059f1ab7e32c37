"""Choose the devices that an ensemble is trained on."""

from pricemaker.errors import InputError
from pricemaker.events import Listener, Note, ignore
from pricemaker.parallel.pool import Pool
from pricemaker.surrogate.job import Device
from pricemaker.surrogate.probe import probe_gpu
from pricemaker.surrogate.settings import Trainer

_OTHER_TORCH = "docs/scaling.md tells how to install a torch that suits the cards and their driver."


def plan_devices(settings: Trainer, pool: Pool, listen: Listener = ignore) -> list[Device]:
    """One entry for each share of the ensemble. Only GPUs that pass a probe get one."""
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
