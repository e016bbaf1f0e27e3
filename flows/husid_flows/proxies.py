"""Proxy variables, made harmless to a run whose Prefect server is on this machine."""

import os

from husid_flows.terminal import warn

_SPOKEN = ("http", "https", "socks5", "socks5h")


def mend_proxies() -> None:
    """Exempt loopback, and mend what httpx refuses even for a host that is exempt."""
    for name, value in list(os.environ.items()):
        if name.lower() not in ("all_proxy", "http_proxy", "https_proxy") or "://" not in value:
            continue
        scheme, _, address = value.partition("://")
        if scheme.lower() == "socks":  # GNOME's word for SOCKS 5.
            os.environ[name] = f"socks5://{address}"
        elif scheme.lower() not in _SPOKEN:
            warn(f"{name} is not used, as Prefect and `husid fetch` cannot speak {scheme}")
            del os.environ[name]
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if exempt != "*":
        hosts = dict.fromkeys(filter(None, [*exempt.split(","), "127.0.0.1", "localhost"]))
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(hosts)
