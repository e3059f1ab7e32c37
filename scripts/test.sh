#!/usr/bin/env bash
# Sets up if need be, then lints, type-checks and tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# Compiling every installed module would take half of the installation, and few of them are used.
scripts/setup.sh requirements-dev.txt --no-compile
unset PYTHONDONTWRITEBYTECODE
.venv/bin/ruff check .
.venv/bin/ruff format --check .
.venv/bin/mypy &
types=$!
status=0
.venv/bin/pytest -q -n 2 --dist worksteal "$@" || status=$?
wait "$types" || { echo "error: mypy failed; its report is above." >&2; exit 1; }
exit "$status"
