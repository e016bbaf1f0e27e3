"""Proxy variables, made harmless to a run whose Prefect server is on this machine."""

import os
from importlib.util import find_spec

from husid_flows.terminal import warn


def mend_proxies() -> None:
    """Exempt loopback, and mend what httpx refuses even for a host that is exempt."""
    spoken = ("http", "https", *(("socks5", "socks5h") if find_spec("socksio") else ()))
    for name, value in list(os.environ.items()):
        if name.lower() not in ("all_proxy", "http_proxy", "https_proxy") or "://" not in value:
            continue
        scheme, _, address = value.partition("://")
        scheme = "socks5" if scheme.lower() == "socks" else scheme.lower()  # GNOME's word for it.
        if scheme in spoken:
            os.environ[name] = f"{scheme}://{address}"
        else:
            warn(f"{name} is not used, as Prefect and `husid fetch` cannot speak {scheme}")
            del os.environ[name]
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if exempt != "*":
        hosts = dict.fromkeys(filter(None, [*exempt.split(","), "127.0.0.1", "localhost"]))
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(hosts)
