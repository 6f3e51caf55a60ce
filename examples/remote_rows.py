"""Check a server's claimed decomposition of a 2^40 × 2^40 matrix, from a few batches of its rows.

The check ties the claim to the rows that the server returns. That those are the rows of the matrix
you meant is a matter of trust, or of signatures.
"""

import json
import secrets
import sys
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer

import jax
import numpy as np

import jax_sparse_pauli as jp

N_SPINS, FIELD = 40, 0.7

# The server holds the Ising chain H = -Σ Z_j Z_{j+1} - FIELD Σ X_j, and needs only Python itself.

HONEST = {("I" * j + "ZZ").ljust(N_SPINS, "I"): -1 for j in range(N_SPINS - 1)}
HONEST |= {("I" * j + "X").ljust(N_SPINS, "I"): -FIELD for j in range(N_SPINS)}
CLAIMS = {"/honest": HONEST, "/tampered": HONEST | {"ZZ".ljust(N_SPINS, "I"): -1.000001}}


def entries_of(row):
    walls = ((row ^ (row >> 1)) % 2 ** (N_SPINS - 1)).bit_count()
    flips = [(row ^ (1 << bit), -FIELD) for bit in range(N_SPINS)]
    return [(row, 2 * walls - (N_SPINS - 1)), *flips]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path in CLAIMS:
            self.reply(CLAIMS[self.path])
        else:
            self.send_error(404)

    def do_POST(self):
        rows = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.reply([entries_of(row) for row in rows])

    def reply(self, answer):
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


# The client knows only the address and the size of the matrix.


def fetch(url, rows=None):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # Never by a proxy.
    body = None if rows is None else json.dumps(rows).encode()
    with direct.open(url, body, timeout=60) as response:
        return json.load(response)


def accepts(address, name):
    claim = fetch(f"{address}/{name}")
    oracle = jp.HostOracle(lambda rows: fetch(f"{address}/rows", rows), N_SPINS, batched=True)
    # The key picks the rows, so it must be secret. jax.random.key may keep only 32 bits of a seed.
    secret = np.frombuffer(secrets.token_bytes(8), np.uint32)
    # max_terms is the client's own bound on the matrix. Do not let the claim set it.
    result = jp.verify(oracle, claim, jax.random.wrap_key_data(secret), max_terms=128)
    verdict = "accepted" if result.ok else "refused"
    print(f"The {name} claim is {verdict} after {result.stats.row_queries:,} rows.")
    return result.ok


with HTTPServer(("127.0.0.1", 0), Handler) as server:
    threading.Thread(target=server.serve_forever, daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}"
    try:
        verdicts = accepts(address, "honest"), accepts(address, "tampered")
    finally:
        server.shutdown()

if verdicts != (True, False):
    sys.exit("The honest claim should pass, and the tampered one should not.")
