#!/usr/bin/env bash
# Installs conda-forge's Python for Windows in build/windows, and this checkout into it by that Python's own pip.
set -euo pipefail
cd "$(dirname "$0")/../.."

home=$PWD/build/windows
export WINEPREFIX=$home/prefix WINEDEBUG=-all
unset PYTHONPATH

# Under Wine 8, Python does not start if one of its standard streams is a file.
windows() { true | wine "$@" 2>&1 | cat; }

rm -rf "$home"
micromamba create --quiet --yes --prefix "$home/python" --platform win-64 --channel conda-forge python=3.11
windows "$home/python/python.exe" -m venv build/windows/venv

# Wine 8 lacks the library from which packages written in Rust take random bytes. This one passes the call to an older name.
printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$home/random.def"
library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
[ -e "$library" ] || ld -m i386pep --shared --entry 0 "$home/random.def" -o "$library"

# Wine's C runtime lacks functions that NumPy needs, so Python takes Microsoft's, which comes with it.
windows reg add 'HKCU\Software\Wine\AppDefaults\python.exe\DllOverrides' /v ucrtbase /d native,builtin /f

windows "$home/venv/Scripts/python.exe" -m pip install --quiet --no-compile --constraint constraints.txt --editable .
