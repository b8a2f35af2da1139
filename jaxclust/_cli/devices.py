"""The flags that choose devices, and that join the processes of one job across hosts."""

import argparse
import os
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from typing import Any

from jaxclust._cli import options, process
from jaxclust._cli.messages import flag, say
from jaxclust._runtime.checks import bad_value
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.gpus import own_gpus

_LAUNCHERS = {"SLURM_STEP_NODELIST": "slurm", "OMPI_MCA_orte_hnp_uri": "ompi"}
"""A variable that each sets, and JAX's name for it."""

_BY_HAND = ("coordinator", "processes", "process_id")
_DISTRIBUTED = Option("distributed")


def _address(text: str) -> str:
    if not (match := re.fullmatch(r"\S+:(\d+)", text)) or not 0 < int(match[1]) < 2**16:
        raise argparse.ArgumentTypeError(f"must be HOST:PORT, such as node1:7000, got {text!r}")
    return text


def _wanted(text: str) -> int | str:
    """`--devices`, parsed. "cpu" holds at once: JAX starts every GPU when it is first used."""
    wanted: int | str = options.whole(1, all="all", cpu="cpu")(text)
    if wanted == "cpu" and process.is_own():
        import jax

        jax.config.update("jax_platforms", "cpu")
    return wanted


def add_devices_flag(group: Any, use: str) -> None:
    group.add_argument(
        "--devices",
        type=_wanted,
        metavar="N|all|cpu",
        help=f"{use} JAX's first N devices, or all; or use no GPU (default: 1)",
    )


def add_device_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("devices and hosts")
    add_devices_flag(group, "share the items among")
    group.add_argument(
        "--distributed",
        action="store_true",
        help="be one process of a job that uses all devices of all; only process 0 writes",
    )
    group.add_argument(
        "--coordinator",
        type=_address,
        metavar="HOST:PORT",
        help="where process 0 listens; under Slurm or Open MPI 4, leave out this and the next two",
    )
    group.add_argument("--processes", type=options.whole(1), metavar="N", help="in the job")
    group.add_argument("--process-id", type=options.whole(0), metavar="I", help="from 0")


def _cluster(args: argparse.Namespace) -> dict[str, Any] | None:
    """The keywords for `jax.distributed.initialize`, or None for a process on its own."""
    given = options.given(args, *_BY_HAND)
    if not args.distributed:
        if given:
            raise InputError(
                "conflict", Option(next(iter(given))), " has no meaning without ", _DISTRIBUTED, "."
            )
        return None
    if args.devices not in (None, "all"):
        raise InputError(
            "conflict",
            _DISTRIBUTED,
            " uses every device of every process. Leave out ",
            Option("devices"),
            ".",
        )
    launchers = [name for variable, name in _LAUNCHERS.items() if variable in os.environ]
    if launchers and not given:
        return {"cluster_detection_method": launchers[0], "local_device_ids": own_gpus()}
    if len(given) < len(_BY_HAND):
        raise InputError(
            "incomplete",
            _DISTRIBUTED,
            f" needs all of {', '.join(map(flag, _BY_HAND))}, or else none of them and to be "
            "started by srun or Open MPI 4.",
        )
    if args.process_id >= args.processes:
        raise bad_value(
            "process_id", f"below {args.processes}, since it counts from 0", args.process_id
        )
    if args.process_id == 0 and "JAX_COORDINATOR_BIND_ADDRESS" not in os.environ:
        _warn_of_loopback(args.coordinator)
    return {
        "cluster_detection_method": "deactivate",
        "coordinator_address": args.coordinator,
        "coordinator_bind_address": os.environ.get(
            "JAX_COORDINATOR_BIND_ADDRESS", args.coordinator
        ),
        "num_processes": args.processes,
        "process_id": args.process_id,
    }


def _warn_of_loopback(coordinator: str) -> None:
    """Debian maps a host's own name to 127.0.1.1. The other hosts would wait with no word why."""
    host, _, port = coordinator.rpartition(":")
    with suppress(OSError, UnicodeError):  # JAX reports a name that is unknown
        address = socket.gethostbyname(host)
        if ip_address(address).is_loopback and host not in (address, "localhost"):
            say(
                f"Warning: {host} is {address} on this host (see /etc/hosts), so process 0 listens "
                "where no other host can reach it. If the job has several hosts, give "
                f"--coordinator the IP address of {host}, or set "
                f"JAX_COORDINATOR_BIND_ADDRESS=0.0.0.0:{port} for process 0."
            )


def local(wanted: int | str) -> list[Any]:
    """The devices that `--devices` asks for."""
    import jax

    if wanted == "cpu":
        return jax.devices("cpu")[:1]
    found = jax.devices()
    if isinstance(wanted, int) and wanted > len(found):
        raise InputError(
            "too_few_devices",
            Option("devices"),
            f" is {wanted}, but JAX finds {len(found)} of the kind {found[0].platform!r}. "
            "One CPU device already uses every core. For GPUs, install jaxclust[cuda].",
        )
    return found[:wanted] if isinstance(wanted, int) else found


@contextmanager
def _no_standard_output() -> Iterator[None]:
    """Send it to standard error: the libraries that link processes log there."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


@contextmanager
def joined(args: argparse.Namespace) -> Iterator[bool]:
    """Turn `args.devices` into JAX's devices, for the block. Yields whether this process writes.

    Write after the block, when no other process depends on this one. The others then end with
    the status 0 even after a signal, or the launcher could kill this one as it writes.
    """
    if (cluster := _cluster(args)) is None:
        args.devices = args.devices and local(args.devices)
        yield True
        return
    import jax

    from jaxclust._runtime.devices import Devices, as_devices

    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    with _no_standard_output():
        jax.distributed.initialize(shutdown_timeout_seconds=30, **cluster)
        try:
            args.devices, writes = jax.devices(), jax.process_index() == 0
            if not writes:
                args.output, args.progress = None, False
            with (as_devices(args.devices) or Devices(tuple(args.devices))).together():
                yield writes
            if not writes:
                process.end_normally()
        finally:
            jax.distributed.shutdown()
