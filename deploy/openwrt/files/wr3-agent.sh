#!/bin/sh
# A reload that comes while Python is still starting must not end it.
trap '' HUP
exec /usr/bin/python3 -I -S /usr/lib/wr3-agent "$@"
