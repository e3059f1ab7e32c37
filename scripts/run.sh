#!/usr/bin/env bash
# Sets up if need be, then runs train.py with the given overrides.
set -euo pipefail
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
"$root/scripts/setup.sh" requirements.txt
exec "$root/.venv/bin/python" "$root/train.py" "$@"
