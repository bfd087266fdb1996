"""Where a page is served, and to whom. Each field is also a flag."""

import ipaddress
import os
import re
from dataclasses import dataclass

from pvinet.errors import PvinetError
from pvinet.options import flag

TOKEN_VARIABLE = "PVINET_TOKEN"
# Too long to guess, and made of characters that pass unchanged through a link, a cookie and a header.
_TOKEN = re.compile(r"[\w.~-]{16,200}", re.ASCII)
_MAKE_TOKEN = 'python -c "import secrets; print(secrets.token_urlsafe())"'


@dataclass(frozen=True)
class WebOptions:
    """The address of the server, and what a request must show."""

    host: str = flag("--host", "ADDRESS", "Address to listen on. Any but loopback needs a token.", "127.0.0.1")
    port: int | None = flag("--port", "N", "Port to listen on; 0 takes any. Default: the first free one from 8750.")
    token: str | None = flag("--token", "SECRET", f"What clients must show. Safer in the variable {TOKEN_VARIABLE}.")
    allow_hosts: str = flag("--allow-hosts", "NAME,...", "Further names by which this machine is reached.", "")

    @property
    def secret(self) -> str | None:
        """The token, from the flag or the environment."""
        return self.token or os.environ.get(TOKEN_VARIABLE) or None

    @property
    def names(self) -> set[str]:
        """The names of `allow_hosts`."""
        return {name.strip().lower() for name in self.allow_hosts.split(",") if name.strip()}

    def check(self) -> None:
        """Refuse to serve patients' signals to a network without a token."""
        if not 0 <= (self.port or 0) <= 65535:
            raise PvinetError(f"There is no port {self.port}. Give one from 1 to 65535, or 0 for any.")
        # A further name on loopback means a proxy, behind which is a network.
        if self.secret is None and (self.names or not is_loopback(self.host)):
            raise PvinetError(
                f"Serving to other machines needs a token. Make one with: {_MAKE_TOKEN}, and put it in the "
                f"environment variable {TOKEN_VARIABLE} or after --token."
            )
        if self.secret is not None and not _TOKEN.fullmatch(self.secret):
            raise PvinetError(f"A token must be 16 to 200 letters, digits or - _ . ~. Make one with: {_MAKE_TOKEN}")


def is_loopback(host: str) -> bool:
    """Whether only this machine can be meant."""
    address = as_address(host)
    return address.is_loopback if address else host == "localhost"


def as_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """The address that a host spells, or None for a name."""
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
