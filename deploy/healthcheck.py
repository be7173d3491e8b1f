"""The image's health check: exits 0 while the service is consuming."""

import os
import sys
from http.client import HTTPConnection, HTTPException

host, _, port = os.environ["GRIDPAB_HTTP"].rpartition(":")
host = {"0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]"))
try:
    connection = HTTPConnection(host, int(port), timeout=4)
    connection.request("GET", "/readyz")
    response = connection.getresponse()
except (OSError, HTTPException) as error:
    sys.exit(f"no answer on port {port}: {error}")
if response.status != 200:
    sys.exit(f"not ready: {response.read(200).decode(errors='replace').strip()}")
