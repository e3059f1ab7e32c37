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
# The pins are complete on most machines, so pip's slow resolver is left out at first. pip uses one
# core, and the two files share no package, so they are installed side by side.
install_pins() {
  local failed=0
  {
    [[ $1 == requirements.txt ]] || install --no-deps $(grep '^[a-z]' "$1") "${@:2}"
  } && install --no-deps -e . &
  install --no-deps -r requirements.txt "${@:2}" || failed=1
  wait $! && ((!failed)) && .venv/bin/python -m pip check
}
# The resolver adds what the pins lack, such as torch's CUDA libraries, or reports the failure.
if ! install_pins "$@" >/dev/null 2>&1 && ! install -r "$@" -e . >.venv/install.log 2>&1; then
  tail -n 20 .venv/install.log >&2
  exit 1
fi
touch "$stamp"
