#!/usr/bin/env bash
# Installs the wheel in dist/, and then the last commit, each in a clean environment outside the checkout.
# The fits run with nothing else on the PATH, and so does the wheel's installation.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$root/tools/check_install.py" "$work"
cd "$work"
export FASTGAM_CACHE_DIR=$work/programs
unset PYTHONPATH

"${PYTHON:-python3}" -m venv wheel
PATH=$work/wheel/bin python -m pip install -q "$root"/dist/*.whl
PATH=$work/wheel/bin python check_install.py
PATH=$work/wheel/bin fastgam-lmm -h >/dev/null
ldd wheel/lib/*/site-packages/fastgam/_native*.so | grep "libcholmod.*$work"

"${PYTHON:-python3}" -m venv commit
commit/bin/python -m pip install -q "git+file://$root"
PATH=$work/commit/bin python check_install.py
