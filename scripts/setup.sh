#!/usr/bin/env bash
# Makes .venv and installs the pinned requirements file "$1" into it, unless that is done already.
# Further arguments go to pip.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

stamp=".venv/.installed-$(cat "$1" requirements.txt pyproject.toml | cksum | cut -d' ' -f1)"
[[ -f $stamp ]] && exit 0

if [[ ! -x .venv/bin/python ]]; then
  supported='import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))'
  for python in ${PYTHON:-python3 python3.11 python3.12 python3.13} ""; do
    if [[ -z $python ]]; then
      echo "error: pricemaker needs Python 3.11 to 3.13. Install one, or set PYTHON to it." >&2
      exit 2
    fi
    "$python" -c "$supported" 2>/dev/null && break
  done
  "$python" -m venv .venv
fi
echo "Installing $1 into .venv; this takes a few minutes once." >&2
install() { .venv/bin/python -m pip install --quiet "$@"; }
if [[ $1 != requirements.txt ]]; then
  # pip uses one core, and the two files share no package. The last call reports any failure.
  install --no-deps $(grep '^[a-z]' "$1") "${@:2}" >/dev/null 2>&1 &
  install -r requirements.txt "${@:2}" >/dev/null 2>&1 || true
  wait
fi
if ! install -r "$@" -e . >.venv/install.log 2>&1; then
  tail -n 20 .venv/install.log >&2
  exit 1
fi
touch "$stamp"
